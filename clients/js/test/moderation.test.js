// Tests public groups and moderation through the client: pins, reports, roles, silences, refusals and slow mode.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { matchesRest } from './support/truth.js';
import { shows, storedBodies, until, world } from './support/world.js';

test('finds and joins a public group, pins and reports', async (t) => {
  const { hub, join } = await world(t);
  const fields = { type: 'group', title: 'Lobby', memberIds: ['ana'], visibility: 'public' };
  const { id } = await hub.call(null, 'POST', '/conversations', fields);
  const [ana, ben] = [await join('ana'), await join('ben')];
  const rules = await ana.send(id, 'Be kind');
  await assert.rejects(ben.openTimeline(id), { code: 'NOT_FOUND' });
  const [found] = (await ben.publicConversations({ q: 'lob' })).items;
  assert.deepEqual([found.id, found.isMember], [id, false]);
  assert.equal((await ben.join(id)).me.role, 'member');
  await shows(ben, id, ['Be kind']);

  const isPinned = (wanted) => until(ben, (now) => !!now.timelines.get(id).messages[0].pinnedAt === wanted);
  await ana.pin(rules.id);
  await isPinned(true);
  assert.equal((await ben.pins(id)).items[0].id, rules.id);
  await ana.unpin(rules.id);
  await isPinned(false);
  assert.equal((await ben.report({ messageId: rules.id, reason: 'bossy' })).body, 'Be kind');
  assert.equal((await ben.report({ userId: 'ana', reason: 'bossy' })).userId, 'ana');
});

test("the store follows the user's role and silence, also beyond the first 20 members", async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', ...Array.from({ length: 25 }, (_, index) => `u${index}`), 'zed');
  const [ana, zed] = [await join('ana'), await join('zed')];
  const end = new Date(Date.now() + 60_000);
  await ana.silence(id, 'zed', end);
  await zed.updateMe(id, { pinned: true });
  await until(zed, ({ conversations: [{ me }] }) => me.pinned && me.silencedUntil === end.toISOString());
  await assert.rejects(zed.send(id, 'but'), { code: 'SILENCED', retryable: false });
  await ana.silence(id, 'zed', null);
  await ana.setRole(id, 'zed', 'admin');
  await ana.updateConversation(id, { posting: 'admins', slowModeSeconds: 5 });
  await until(zed, ({ conversations: [it] }) => it.me.role === 'admin' && it.posting === 'admins');
  await matchesRest(zed, hub, 'zed');
});

test('a refused message keeps its text', async (t) => {
  const { hub, join } = await world(t);
  await hub.call(null, 'PATCH', '/settings', { blockedWords: ['darn'] });
  const [id, ana] = [await hub.group('ana'), await join('ana')];
  await assert.rejects(ana.send(id, 'darn it'), { code: 'MESSAGE_REFUSED' });
  const [{ body, state, clientId }] = ana.getSnapshot().pending.get(id);
  assert.deepEqual([body, state], ['darn it', 'failed']);
  await ana.send(id, { body: 'oh well', clientId });
  assert.deepEqual([await storedBodies(hub, id), ana.getSnapshot().pending.size], [['oh well'], 0]);
});

test('slow mode holds up only its own conversation, until the send is discarded or the mode ends', async (t) => {
  const { hub, join } = await world(t);
  const [slow, other] = [await hub.group('ana', 'ben'), await hub.group('ana', 'ben')];
  await hub.call('ana', 'PATCH', `/conversations/${slow}`, { slowModeSeconds: 3600 });
  let onRefusal;
  const refusal = () => new Promise((resolve) => (onRefusal = resolve));
  const ben = await join('ben', {
    fetch: (...call) => fetch(...call).then((answer) => (answer.status === 429 && onRefusal(), answer)),
  });
  await ben.send(slow, 'first');
  const [dropped, kept] = ['dropped', 'kept'].map((body) => ben.send(slow, { body, clientId: body }));
  await refusal();
  await ben.send(other, 'elsewhere');
  ben.discardSend('dropped');
  await assert.rejects(dropped, { code: 'CANCELLED' });
  await refusal();
  await hub.call('ana', 'PATCH', `/conversations/${slow}`, { slowModeSeconds: 0 });
  await kept;
  assert.deepEqual(await storedBodies(hub, slow), ['first', 'kept']);
});
