// Tests the client's REST methods against a real hub, and the errors with which they and bad options fail.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TidingsClient, TidingsError } from '../src/index.js';
import { matchesRest } from './support/truth.js';
import { until, world } from './support/world.js';

const ids = (page) => page.items.map(({ id }) => id);

test('manages conversations, members and the inbox', async (t) => {
  const { hub, join } = await world(t);
  const odd = 'auth0|a/b?c#d é';
  const ana = await join('ana');
  const project = await ana.createProject('Support');
  assert.deepEqual(ids(await ana.listProjects()), [project.id]);
  const { id } = await ana.createConversation({ type: 'group', metadata: { plan: 'pro' }, projectId: project.id });
  const direct = await ana.createConversation({ memberIds: [odd] });

  assert.equal((await ana.updateConversation(id, { title: 'Café' })).title, 'Café');
  assert.equal((await ana.addMembers(id, [odd, 'ben'])).memberCount, 3);
  assert.equal((await ana.setRole(id, odd, 'admin')).role, 'admin');
  await ana.removeMember(id, 'ben');
  assert.deepEqual(
    (await ana.listMembers(id)).items.map(({ user }) => user.id),
    ['ana', odd],
  );
  await ana.updateMe(direct.id, { state: 'archived', muted: true, tags: ['later'] });
  for (const filter of [{ q: 'cafe' }, { metadata: { plan: 'pro' } }, { projectId: project.id }]) {
    assert.deepEqual(ids(await ana.listConversations({ state: 'all', ...filter })), [id]);
  }
  assert.deepEqual(ids(await ana.listConversations({ state: 'archived', tag: 'later' })), [direct.id]);

  await hub.say(odd, id, 'hello', { mentions: ['ana'] });
  assert.deepEqual(await ana.markRead(id), { readSeq: 1, count: 0, mentions: 0, total: 0 });
  assert.deepEqual(await ana.markUnread(id, 1), { readSeq: 0, count: 1, mentions: 1, total: 1 });
  await ana.block(odd);
  await until(ana, ({ blocks }) => blocks[0].id === odd);
  await matchesRest(ana, hub, 'ana');
  await ana.unblock(odd);
  await ana.leave(id);
  await until(ana, (now) => now.conversations.length === 1 && now.blocks.length === 0);
});

test('edits, replies, reacts, searches, attaches and deletes', async (t) => {
  const { hub, link, join } = await world(t);
  const id = await hub.group('ana', 'ben');
  const [ana, ben] = [await join('ana'), await join('ben')];
  await Promise.all([ana.openTimeline(id), ben.openTimeline(id)]);
  const question = await ana.send(id, 'Lunch');
  await ana.editMessage(question.id, 'Lunch & tea?');
  const reply = await ben.send(id, { body: 'Yes', replyTo: question.id });
  await Promise.all([ben.addReaction(question.id, '#️⃣'), ben.addReaction(question.id, '👎')]);
  await ben.removeReaction(question.id, '👎');
  assert.deepEqual(ids(await ana.listReplies(question.id)), [reply.id]);
  assert.deepEqual(ids(await ana.listMessages(id, { before: 2 })), [question.id]);
  assert.deepEqual(ids(await ben.search('& TEA', { conversationId: id })), [question.id]);
  assert.deepEqual(
    (await ana.listReactions(question.id)).items.map(({ emoji }) => emoji),
    ['#️⃣'],
  );
  assert.deepEqual((await ben.getMessage(question.id)).myReactions, ['#️⃣']);
  await ben.deleteMessage(reply.id);
  await Promise.all([matchesRest(ana, hub, 'ana'), matchesRest(ben, hub, 'ben')]);

  const upload = await ana.upload(id, new File(['soup'], 'menü.txt', { type: 'text/plain' }));
  await ana.send(id, { attachments: [upload] });
  const { timelines } = await until(ben, (now) => now.timelines.get(id).messages.length === 3);
  const [{ name, contentType, url }] = timelines.get(id).messages[2].attachments;
  assert.deepEqual([name, contentType, new URL(url).origin], ['menü.txt', 'text/plain', link.url]);
  assert.equal(await (await fetch(url)).text(), 'soup');
});

test('errors are typed, and name their cause', async (t) => {
  const { hub, join } = await world(t, { TIDINGS_RATE_LIMITS: 'searches=1/1m' });
  const ana = await join('ana');
  const { id } = await ana.createConversation({ memberIds: ['ben'] });
  const theirs = await hub.say('ben', id, 'mine');
  const fails = async (call, expected) => {
    await assert.rejects(call, TidingsError);
    await assert.rejects(call, expected);
  };
  await fails(ana.send(id, ' '), {
    code: 'INVALID_REQUEST',
    status: 400,
    message: /^body/,
    requestId: /./,
    retryable: false,
  });
  await fails(ana.send(id, 'x'.repeat(70_000)), { code: 'TOO_LARGE', status: 413 });
  await fails(ana.editMessage(theirs.id, 'no'), { code: 'FORBIDDEN', status: 403 });
  await fails(ana.getConversation(theirs.id), { code: 'NOT_FOUND', status: 404 });
  await fails(ana.removeReaction(theirs.id, '..'), { code: 'INVALID_REQUEST', status: undefined });
  await fails(ana.upload(id, new Blob(['x']), { signal: AbortSignal.abort() }), { code: 'CANCELLED' });
  await hub.call('ben', 'PUT', '/blocks/ana');
  await fails(ana.send(id, 'hello?'), { code: 'BLOCKED', status: 403 });
  await ana.search('a');
  await assert.rejects(
    ana.search('a'),
    (error) => error.code === 'RATE_LIMITED' && error.retryAfter > 0 && error.retryable,
  );
  await hub.kill();
  await fails(ana.markRead(id), { code: 'NETWORK', retryable: true });
  ana.close();
  await fails(ana.markRead(id), { code: 'CLOSED', retryable: false });
});

test("a proxy's own page is an error that can be retried", async (t) => {
  const { join } = await world(t);
  let status;
  const ana = await join('ana', {
    fetch: (...call) => (status ? new Response('<h1>Oops</h1>', { status }) : fetch(...call)),
  });
  status = 502;
  await assert.rejects(ana.listProjects(), { code: 'UNEXPECTED_ANSWER', status, retryable: true });
  status = 200;
  await assert.rejects(ana.listProjects(), { code: 'NETWORK', retryable: true });
});

test('bad options are refused at once', () => {
  assert.throws(() => new TidingsClient({ url: 'http://127.0.0.1:1' }), /`token` or `guest`/);
  assert.throws(() => new TidingsClient({ url: '127.0.0.1:1', token: 'x' }), /`url`/);
});
