// Tests following an open group without being its member, over a socket and by polling.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FrameProxy } from './support/frame-proxy.js';
import { matchesRest } from './support/truth.js';
import { bodies, isOn, shows, slowFetch, spyFetch, until, world } from './support/world.js';

/** A viewer with this timing never polls, so what it shows has come through its subscription. */
const NO_POLLS = { viewerPoll: 3_600_000 };
const optionsFor = (transport) => ({ transport, timing: transport === 'auto' ? NO_POLLS : {} });

async function room(t) {
  const setup = await world(t);
  const id = await setup.hub.openGroup('ana');
  const sayMany = (length) => Promise.all(Array.from({ length }, () => setup.hub.say('ana', id, 'chatter')));
  return { ...setup, id, sayMany };
}

function spanOf({ timelines }, id) {
  const { messages, hasNewer } = timelines.get(id);
  return [messages[0].seq, messages.at(-1).seq, hasNewer];
}
const spans = (client, id, expected) => until(client, (now) => assert.deepEqual(spanOf(now, id), expected));

for (const transport of ['auto', 'polling']) {
  test(`a viewer follows a group that stays out of their inbox, and sees moderation (${transport})`, async (t) => {
    const { hub, id, join } = await room(t);
    await hub.call(null, 'PUT', '/users/cy', { displayName: 'Cy' });
    const first = await hub.say('ana', id, 'one');
    const ben = await join('ben', optionsFor(transport));
    await ben.openTimeline(id);
    assert.deepEqual([bodies(ben.getSnapshot(), id), ben.getSnapshot().viewing.get(id).ended], [['one'], null]);

    const rude = await hub.say('cy', id, 'rude');
    await shows(ben, id, ['one', 'rude']);
    await until(ben, ({ users }) => users.get('cy')?.displayName === 'Cy');
    await hub.call(null, 'DELETE', `/messages/${rude.id}`);
    await hub.call('ana', 'PATCH', `/messages/${first.id}`, { body: 'edited' });
    await hub.call('cy', 'PUT', `/messages/${first.id}/reactions/x`);
    await hub.call('cy', 'POST', `/conversations/${id}/join`);
    await hub.call(null, 'PATCH', `/conversations/${id}`, { title: 'Live' });
    await matchesRest(ben, hub, 'ben');
    const { conversations, unread, viewing } = ben.getSnapshot();
    assert.deepEqual(bodies(ben.getSnapshot(), id), ['edited', null]);
    assert.deepEqual([conversations, unread.total, viewing.get(id).conversation.title], [[], 0, 'Live']);

    ben.closeTimeline(id);
    await until(ben, (now) => now.viewing.size + now.viewerCounts.size + now.timelines.size === 0);
  });

  test(`a viewer sends, reacts, reports, joins and leaves (${transport})`, async (t) => {
    const { hub, id, join } = await room(t);
    const first = await hub.say('ana', id, 'one');
    // Without regular reloads, a polling viewer must still see their own changes.
    const ben = await join('ben', { transport, timing: { viewerReload: 3_600_000 } });
    await ben.openTimeline(id);
    ben.goOffline();
    const sent = ben.send(id, 'two');
    ben.goOnline();
    await shows(ben, id, ['one', 'two']);
    await ben.addReaction(first.id, 'x');
    await ben.deleteMessage((await sent).id);
    assert.equal((await ben.report({ messageId: first.id, reason: 'spam' })).state, 'open');
    await matchesRest(ben, hub, 'ben');
    assert.deepEqual([ben.getSnapshot().conversations, ben.getSnapshot().pending.size], [[], 0]);

    await ben.join(id);
    await hub.say('ana', id, 'for a member');
    await matchesRest(ben, hub, 'ben');
    assert.deepEqual([ben.getSnapshot().unread.total, ben.getSnapshot().viewing.size], [1, 0]);

    await ben.leave(id);
    await hub.say('ana', id, 'for a viewer');
    await shows(ben, id, ['one', null, 'for a member', 'for a viewer']);
    await matchesRest(ben, hub, 'ben');
    assert.equal(ben.getSnapshot().viewing.get(id).ended, null);
  });

  test(`what changed while a viewer was away shows after a reconnect (${transport})`, async (t) => {
    const { hub, id, join, sayMany } = await room(t);
    const rude = await hub.say('ana', id, 'rude');
    const ben = await join('ben', { transport, timing: { ...NO_POLLS } });
    await ben.openTimeline(id);
    ben.subscribe(({ timelines }) => assert.ok(timelines.get(id).loaded, 'the timeline was emptied'));

    ben.goOffline();
    await hub.call(null, 'DELETE', `/messages/${rude.id}`);
    await hub.say('ana', id, 'missed');
    ben.goOnline();
    await shows(ben, id, [null, 'missed']);
    await until(ben, ({ viewing }) => viewing.get(id).reloads > 0);

    ben.goOffline();
    await sayMany(60);
    ben.goOnline();
    await spans(ben, id, [11, 62, false]);
  });

  test(`viewing ends with its reason, and the messages go (${transport})`, async (t) => {
    const { hub, join } = await world(t);
    const ben = await join('ben', optionsFor(transport));
    const remove = (id) => hub.call(null, 'DELETE', `/conversations/${id}/members/ben`);
    const endings = [
      ['not_open', [], (id) => hub.call(null, 'PATCH', `/conversations/${id}`, { visibility: 'public' })],
      ['deleted', [], (id) => hub.call(null, 'DELETE', `/conversations/${id}`)],
      ['removed', ['ben'], remove],
      ['removed', [], remove],
    ];
    let id;
    for (const [reason, members, end] of endings) {
      id = await hub.openGroup('ana', ...members);
      await hub.say('ana', id, 'one');
      await ben.openTimeline(id);
      if (transport === 'auto') await until(ben, ({ viewerCounts }) => viewerCounts.has(id));
      await end(id);
      const { viewing, timelines } = await until(ben, (now) => Boolean(now.viewing.get(id)?.ended));
      assert.deepEqual([viewing.get(id).ended, timelines.size], [transport === 'auto' ? reason : 'unavailable', 0]);
      await assert.rejects(ben.openTimeline(id), { code: 'NOT_FOUND' });
    }

    await hub.addMembers(id, ['ben']);
    await shows(ben, id, ['one']);
    assert.equal(ben.getSnapshot().viewing.has(id), false);
  });

  test(`a room's timeline is bounded, and stands still for one who has scrolled back (${transport})`, async (t) => {
    const { hub, id, join, sayMany } = await room(t);
    await sayMany(1);
    const ben = await join('ben', optionsFor(transport));
    await ben.openTimeline(id);
    for (let round = 0; round < 5; round++) await sayMany(42);
    await until(ben, (now) => spanOf(now, id)[1] === 211);
    while (bodies(ben.getSnapshot(), id).length < 200) await ben.loadOlder(id);
    await ben.jumpToLatest(id);
    const [first] = spanOf(ben.getSnapshot(), id);
    assert.ok(first >= 12, `the timeline begins at ${first}`);

    ben.setScrolledBack(id, true);
    for (let round = 0; round < 8; round++) await sayMany(45);
    await spans(ben, id, [first, first + 399, true]);

    ben.goOffline();
    const { messages } = ben.getSnapshot().timelines.get(id);
    for (const message of [messages[0], messages[399]]) await hub.call(null, 'DELETE', `/messages/${message.id}`);
    ben.goOnline();
    await matchesRest(ben, hub, 'ben');
    await spans(ben, id, [first, first + 399, true]);

    ben.setScrolledBack(id, false);
    await ben.jumpToLatest(id);
    await spans(ben, id, [522, 571, false]);
  });
}

test('a viewer loads the messages once, fetches nothing for live ones, and is counted', async (t) => {
  const { hub, id, join, sayMany } = await room(t);
  await hub.call(null, 'PATCH', '/settings', { guestsEnabled: true });
  const { fetch, count } = spyFetch();
  const ben = await join('ben', { fetch, timing: NO_POLLS });
  const identity = { deviceId: crypto.randomUUID(), userId: 'g', platform: 'web' };
  const guest = await join(null, { token: undefined, guest: identity });
  const member = await join('ana');
  for (const client of [ben, guest, member]) await client.openTimeline(id);
  await until(ben, ({ viewerCounts }) => viewerCounts.get(id) === 3);

  const [message] = await sayMany(20);
  await hub.call(null, 'DELETE', `/messages/${message.id}`);
  await matchesRest(ben, hub, 'ben');
  await spans(guest, id, [1, 20, false]);
  await assert.rejects(guest.send(id, 'hello'), { code: 'FORBIDDEN' });
  assert.equal(count(new RegExp(`/conversations/${id}`)), 2);

  guest.closeTimeline(id);
  await until(member, ({ viewerCounts }) => viewerCounts.get(id) === 2);
});

test('a viewer who is told of skipped frames reloads, also if an older page is on its way', async (t) => {
  const { hub, id, join, sayMany } = await room(t);
  const oldest = await hub.say('ana', id, 'rude');
  await sayMany(50);
  const proxy = await FrameProxy.open(t, hub);
  const { fetch, hold } = slowFetch();
  const ben = await join('ben', { fetch, WebSocket: proxy.WebSocket, timing: NO_POLLS });
  await ben.openTimeline(id);
  const held = hold(/before=/);
  const older = ben.loadOlder(id);
  const release = await held;

  proxy.toClient = (frame, pass) => {
    if (!frame.message) return pass(frame);
    if (frame.message.body !== 'last') return;
    pass({ type: 'skipped', conversationId: id });
    pass(frame);
    pass({ type: 'viewers', conversationId: id, count: 99 });
  };
  await hub.call(null, 'DELETE', `/messages/${oldest.id}`);
  for (const body of ['dropped', 'last']) await hub.say('ana', id, body);
  await until(ben, ({ viewerCounts }) => viewerCounts.get(id) === 99);
  release();
  await older;
  await spans(ben, id, [1, 53, false]);
  await matchesRest(ben, hub, 'ben');
});

test('groups beyond the limit of subscriptions are polled, until one is free', async (t) => {
  const { hub, join } = await world(t);
  const ids = await Promise.all(Array.from({ length: 21 }, () => hub.openGroup('ana')));
  const ben = await join('ben');
  for (const id of ids) await ben.openTimeline(id);
  await hub.say('ana', ids[20], 'polled');
  await shows(ben, ids[20], ['polled']);
  assert.equal(ben.getSnapshot().viewerCounts.has(ids[20]), false);

  ben.closeTimeline(ids[0]);
  await until(ben, ({ viewerCounts }) => viewerCounts.has(ids[20]));
});

test('a viewer is subscribed again after a restart of the hub, and after polling', async (t) => {
  const { hub, id, join } = await room(t);
  const ben = await join('ben', { timing: NO_POLLS });
  await ben.openTimeline(id);
  const hearsLive = async (...expected) => {
    await until(ben, ({ viewerCounts }) => viewerCounts.has(id));
    await hub.say('ana', id, expected.at(-1));
    await shows(ben, id, expected);
  };

  await hub.kill();
  await isOn(ben, null);
  await hub.launch();
  await hearsLive('one');
  ben.setTransport('polling');
  await isOn(ben, 'polling');
  ben.setTransport('auto');
  await hearsLive('one', 'two');
});
