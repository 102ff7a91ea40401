// Tests that the store's inbox, timelines, typing and presence follow what happens on the hub.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { matchesRest } from './support/truth.js';
import { bodies, shows, slowFetch, until, world } from './support/world.js';

const range = (from, to) => Array.from({ length: to - from + 1 }, (_, step) => `${from + step}`);

test('a snapshot never changes, and the next shares what stayed the same', async (t) => {
  const { hub, join } = await world(t);
  const [quiet, busy] = [await hub.group('ana', 'ben'), await hub.group('ana', 'ben')];
  const ben = await join('ben');
  const { subscribe, getSnapshot } = ben;
  await Promise.all([ben.openTimeline(quiet), ben.openTimeline(busy)]);
  const before = getSnapshot();
  const copy = structuredClone(before);
  assert.equal(getSnapshot(), before);
  subscribe(() => assert.fail('this listener has left'))();

  await hub.say('ana', busy, 'hi');
  const after = await until(ben, ({ unread }) => unread.total === 1);
  assert.deepEqual(before, copy);
  assert.equal(after.timelines.get(quiet), before.timelines.get(quiet));
  assert.equal(after.conversations[1], before.conversations[1]);
});

test('a timeline pages back, jumps, and pages forward to the live end', async (t) => {
  const { hub, join, make } = await world(t);
  const id = await hub.group('ana', 'ben');
  for (const body of range(1, 130)) await hub.say('ana', id, body);
  const ben = await join('ben');
  const ends = () => {
    const { messages, hasOlder, hasNewer } = ben.getSnapshot().timelines.get(id);
    return [hasOlder, messages[0].seq, messages.at(-1).seq, hasNewer];
  };
  await ben.openTimeline(id);
  assert.deepEqual(ends(), [true, 81, 130, false]);
  await Promise.all([ben.loadOlder(id), ben.loadOlder(id)]);
  assert.deepEqual(bodies(ben.getSnapshot(), id), range(31, 130));

  await ben.jumpTo(id, 3);
  const jumped = ends();
  assert.deepEqual([jumped[0], jumped[1], jumped[3]], [false, 1, true]);
  await hub.say('ana', id, '131');
  await until(ben, ({ unread }) => unread.total === 131);
  assert.deepEqual(ends(), jumped);
  while (ends()[3]) await ben.loadNewer(id);
  await hub.say('ana', id, '132');
  await shows(ben, id, range(1, 132));

  // A jump outlasts the first connection's reload, whichever of the two ends first.
  for (const late of [/\/events/, /around=3/]) {
    const { fetch, hold } = slowFetch();
    const held = hold(late);
    const early = make('ben', { fetch, transport: 'polling' });
    const jump = early.jumpTo(id, 3);
    const release = await held;
    await Promise.race([jump, early.ready()]);
    release();
    await until(early, (now) => now.loaded && bodies(now, id)[0] === '1' && now.timelines.get(id).hasNewer);
  }
});

test('the inbox starts with a page and all pinned conversations, and fetches one that an event names', async (t) => {
  const { hub, join } = await world(t);
  const ids = [];
  while (ids.length < 104) ids.push(await hub.group('ana', 'ben'));
  await hub.call('ben', 'PATCH', `/conversations/${ids[0]}/me`, { pinned: true });
  const ben = await join('ben');
  await until(
    ben,
    (now) => now.conversations.length === 101 && now.conversations[100].id === ids[0] && now.hasMoreConversations,
  );
  await hub.say('ana', ids[1], 'remember me?');
  await until(ben, ({ conversations: [top] }) => top.id === ids[1] && top.me.unreadCount === 1);
  await ben.loadMoreConversations();
  assert.equal(ben.getSnapshot().hasMoreConversations, false);
  await matchesRest(ben, hub, 'ben');
});

test('a slow page catches up with what happened meanwhile', async (t) => {
  const { hub, join } = await world(t);
  const { fetch, hold } = slowFetch();
  const [id, left] = [await hub.group('ana', 'ben'), await hub.group('ana', 'ben')];
  const old = await hub.say('ana', id, 'old');
  const ben = await join('ben', { fetch });
  const calls = [];
  const releases = [];
  for (const call of [() => ben.openTimeline(id), () => ben.listConversations()]) {
    const held = hold(/^GET .*(messages|conversations)$/);
    calls.push(call());
    releases.push(await held);
  }

  await hub.call('ana', 'PATCH', `/messages/${old.id}`, { body: 'edited' });
  await ben.addReaction(old.id, '👍');
  await hub.call('ben', 'PATCH', `/conversations/${id}/me`, { pinned: true });
  await ben.leave(left);
  await hub.say('ana', id, 'new');
  await until(ben, ({ unread }) => unread.total === 2);
  releases.forEach((release) => release());
  await Promise.all(calls);
  const afterwards = ben.getSnapshot();
  assert.deepEqual(bodies(afterwards, id), ['edited', 'new']);
  (await matchesRest(ben, hub, 'ben'))(afterwards);
});

test('a timeline opened offline loads later, and one that does not exist is dropped', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', 'ben');
  await hub.say('ana', id, 'hello');
  const ben = await join('ben');
  await assert.rejects(ben.openTimeline(await hub.group('ana')), { code: 'NOT_FOUND' });
  assert.equal(ben.getSnapshot().timelines.size, 0);
  ben.goOffline();
  await assert.rejects(ben.openTimeline(id), { code: 'OFFLINE' });
  ben.goOnline();
  await shows(ben, id, ['hello']);
});

test('typing shows until it expires or the message comes', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', 'ben');
  const [ana, hasty, patient] = [
    await join('ana'),
    await join('ben', { timing: { typing: 50 } }),
    await join('ben', { timing: { typing: 60_000 } }),
  ];
  const seen = [hasty, patient].map((ben) => until(ben, ({ typing }) => assert.deepEqual(typing.get(id), ['ana'])));
  ana.typing(id);
  await Promise.all(seen);
  await until(hasty, ({ typing }) => typing.size === 0);
  assert.equal(patient.getSnapshot().typing.size, 1);
  await ana.send(id, 'done');
  await until(patient, ({ typing }) => typing.size === 0);
});

test('presence follows who can be seen, across reconnects', async (t) => {
  const { hub, join } = await world(t);
  const [ana, ben] = [await join('ana'), await join('ben')];
  const sees = (online) => until(ben, ({ presence }) => presence.get('ana')?.online === online);
  ben.watchPresence(['ana']);
  await hub.group('ana', 'ben');
  await sees(true);
  ben.goOffline();
  await sees(undefined);
  ben.goOnline();
  await sees(true);
  await ana.block('ben');
  await sees(undefined);
  await ana.unblock('ben');
  await sees(true);
  ana.close();
  await sees(false);
});

test("the store follows another user's erasure", async (t) => {
  const { hub, join } = await world(t);
  await hub.call(null, 'PUT', '/users/ana', { displayName: 'Ana' });
  const direct = await hub.call('ana', 'POST', '/conversations', { memberIds: ['ben'] });
  const ben = await join('ben');
  for (const id of [direct.id, await hub.group('ana', 'ben')]) {
    await hub.say('ana', id, 'forget me');
    await hub.call('ana', 'PUT', `/messages/${(await ben.send(id, 'never')).id}/reactions/x`);
    await ben.openTimeline(id);
  }
  await hub.call('ana', 'PUT', '/blocks/ben');
  await hub.call(null, 'DELETE', '/users/ana');
  await matchesRest(ben, hub, 'ben');
});
