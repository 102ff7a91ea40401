// Tests what keeps a large group cheap for its members: merged fetches, merged events, and a bound on profiles.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DEFAULT_TIMING, RetryScheduler } from '../src/net/retry-scheduler.js';
import { Profiles } from '../src/state/profiles.js';
import { reduceMessage } from '../src/state/reduce.js';
import { Store } from '../src/state/store.js';
import { FrameProxy } from './support/frame-proxy.js';
import { matchesRest } from './support/truth.js';
import { eventsOf, isOn, spyFetch, until, world } from './support/world.js';

/** With this pause, only waking the client starts the next fetch. */
const NEVER_MS = 3_600_000;
const names = (prefix, length) => Array.from({ length }, (_, index) => `${prefix}${index}`);

test('50 joins cost a member two fetches, and the store ends exact', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', 'ben');
  const { fetch, count } = spyFetch();
  const ben = await join('ben', { fetch, timing: { refetch: NEVER_MS } });
  const events = eventsOf(ben);
  for (const user of names('user', 50)) await hub.addMembers(id, [user]);
  await hub.say('ana', id, 'welcome');
  await until(ben, ({ unread }) => unread.total === 1);
  assert.equal(events.filter(({ type }) => type === 'member.added').length, 50);

  ben.wake();
  await matchesRest(ben, hub, 'ben');
  assert.equal(count(new RegExp(`^GET /conversations/${id}$`)), 2);
});

test('the profiles of 30 new senders cost two fetches', async (t) => {
  const { hub, join } = await world(t);
  const senders = names('sender', 30);
  const id = await hub.group('ben', ...names('early', 20), ...senders);
  const { fetch, count } = spyFetch();
  const ben = await join('ben', { fetch, timing: { refetch: NEVER_MS } });
  for (const sender of senders) await hub.say(sender, id, 'hi');
  await until(ben, ({ unread }) => unread.total === 30);
  ben.wake();
  await until(ben, ({ users }) => senders.every((sender) => users.has(sender)));
  assert.equal(count(/^GET \/users/), 2);
});

test('strangers do not push the profiles that are in use out of the store', () => {
  const store = new Store();
  const profiles = new Profiles({ store, scheduler: new RetryScheduler(DEFAULT_TIMING) });
  store.set({
    me: { id: 'me' },
    conversations: [{ members: [{ user: { id: 'friend' } }], lastMessage: null }],
    timelines: new Map([['room', { messages: [{ senderId: 'shown' }] }]]),
  });
  for (const ids of [['me', 'friend', 'shown', 'gone'], names('stranger', 20_000)]) {
    profiles.update(ids.map((id) => ({ id })));
  }
  const { users } = store.snapshot;
  const kept = ['me', 'friend', 'shown', 'gone', 'stranger0', 'stranger19999'].filter((id) => users.has(id));
  assert.deepEqual([users.size, kept], [20_000, ['me', 'friend', 'shown', 'stranger19999']]);
});

test('a merged list of reactions may come early or late, and spoils nothing', () => {
  const start = { id: 'm', body: 'a', streaming: false, reactions: [], myReactions: [], version: 1, deletedAt: null };
  const others = { emoji: 'x', count: 1 };
  const own = { emoji: 'y', count: 1 };
  const list = (version, ...reactions) => ({ type: 'message.reactions', messageId: 'm', reactions, version });
  const piece = { type: 'message.appended', messageId: 'm', text: 'b', done: true, version: 3 };
  const reaction = { type: 'reaction.added', messageId: 'm', userId: 'me', ...own, version: 4 };
  const edit = { type: 'message.updated', message: { ...start, body: 'ab', reactions: [others], version: 3 } };

  const orders = {
    late: [piece, reaction, list(2, others)],
    early: [list(4, others, own), piece, reaction],
    'early, before an edit': [list(4, others, own), edit, reaction],
    'repeated and outdated': [piece, list(2, others), reaction, list(4, others, own), list(2, others), list(1)],
  };
  for (const [name, events] of Object.entries(orders)) {
    let message = structuredClone(start);
    for (const event of events) message = reduceMessage(message, event, 'me');
    const expected = { ...start, body: 'ab', reactions: [others, own], myReactions: ['y'], version: 4 };
    assert.deepEqual(message, expected, name);
  }
});

for (const transport of ['auto', 'polling']) {
  test(`only a client that asks gets a large group's joins and reactions merged (${transport})`, async (t) => {
    const { hub, join } = await world(t);
    const crowd = names('user', 101);
    const id = await hub.group('ana', 'ben', ...crowd);
    const message = await hub.say('ana', id, 'news');
    const plain = await join('ben', { transport });
    const merging = await join('ben', { transport, largeGroups: 'summary' });
    await Promise.all([plain.openTimeline(id), merging.openTimeline(id)]);
    const heard = [plain, merging].map(eventsOf);

    await hub.addMembers(id, ['late']);
    await hub.call(null, 'DELETE', `/conversations/${id}/members/ana`);
    for (const user of crowd.slice(0, 5)) await hub.call(user, 'PUT', `/messages/${message.id}/reactions/x`);
    await merging.addReaction(message.id, 'y');
    await matchesRest(plain, hub, 'ben');
    await matchesRest(merging, hub, 'ben', { hasMergedEvents: true });

    const typesOf = (events) => [...new Set(events.map(({ type }) => type))].filter((it) => it !== 'member.updated');
    assert.deepEqual(typesOf(heard[0]).sort(), ['member.added', 'member.removed', 'reaction.added']);
    assert.deepEqual(typesOf(heard[1]).sort(), ['conversation.memberCount', 'message.reactions', 'reaction.added']);
    assert.equal(heard[1].filter(({ type }) => type === 'reaction.added').length, 1);
  });
}

test('a merged event that the socket held back comes with the first poll', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', 'ben', ...names('user', 101));
  const message = await hub.say('ana', id, 'news');
  const proxy = await FrameProxy.open(t, hub);
  proxy.toClient = (frame, pass) => frame.type === 'message.reactions' || pass(frame);
  const { fetch, count } = spyFetch();
  const ben = await join('ben', { fetch, WebSocket: proxy.WebSocket, largeGroups: 'summary' });
  await ben.openTimeline(id);

  await Promise.all([hub.call('ana', 'PUT', `/messages/${message.id}/reactions/x`), hub.say('ana', id, 'more')]);
  await until(ben, ({ unread }) => unread.total === 2);
  ben.setTransport('polling');
  await isOn(ben, 'polling');
  await hub.say('ana', id, 'last');
  await matchesRest(ben, hub, 'ben', { hasMergedEvents: true });
  assert.deepEqual([count(/fromSocket=true/), count(/^GET \/events/) > 1], [1, true]);
});

test('another value of largeGroups is refused', async (t) => {
  const { make } = await world(t);
  assert.throws(() => make('ben', { largeGroups: true }), /largeGroups/);
});
