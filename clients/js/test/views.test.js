// Tests how long a timeline stays loaded when several views open, hold and close it, and that they share its loads.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bodies, shows, slowFetch, spyFetch, until, world } from './support/world.js';

const tenTimes = (call) => Promise.all(Array.from({ length: 10 }, call));
const many = (length, call) => Promise.all(Array.from({ length }, call));

test('a timeline stays until each of its openings is closed', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', 'ben');
  await hub.say('ana', id, 'one');
  const ben = await join('ben');
  const [first] = [ben.openTimeline(id), ben.openTimeline(id)];
  await first;
  assert.deepEqual(bodies(ben.getSnapshot(), id), ['one']);
  await ben.jumpTo(id, 1);
  await ben.jumpToLatest(id);
  ben.closeTimeline(id);
  await hub.say('ana', id, 'two');
  await shows(ben, id, ['one', 'two']);
  ben.closeTimeline(id);
  assert.equal(ben.getSnapshot().timelines.size, 0);

  ben.closeTimeline(id);
  await Promise.all([ben.openTimeline(id), ben.openTimeline(id)]);
  ben.closeTimeline(id);
  assert.equal(ben.getSnapshot().timelines.size, 1, 'a close too many is not owed');
});

for (const transport of ['auto', 'polling']) {
  test(`a timeline that is opened before the first connect is loaded once, with transport ${transport}`, async (t) => {
    const { hub, make } = await world(t);
    const id = await hub.group('ana', 'ben');
    await many(60, () => hub.say('ana', id, 'history'));
    const { fetch, count } = spyFetch();
    const [ben, lengths] = [make('ben', { fetch, transport, timing: { timeout: 200_000 } }), []];
    ben.subscribe((now) => lengths.push(bodies(now, id)?.length ?? 0));
    await ben.openTimeline(id);
    await ben.loadOlder(id);
    await ben.ready();
    assert.deepEqual(
      lengths.filter((length, place) => length !== lengths[place - 1]),
      [0, 50, 60],
    );
    assert.equal(count(/\/messages/), 2);
  });
}

test('a timeline that is opened while the hub is away fails, and loads when the hub is back', async (t) => {
  const { hub, make } = await world(t);
  const id = await hub.group('ana', 'ben');
  await hub.say('ana', id, 'one');
  await hub.kill();
  const ben = make('ben');
  await assert.rejects(ben.openTimeline(id), { code: 'NETWORK' });
  await hub.launch();
  await shows(ben, id, ['one']);
});

test('a held timeline outlasts 50 others, and an open one comes back with its conversation', async (t) => {
  const { hub, join } = await world(t);
  const [id, oldest, ...others] = await many(52, () => hub.group('ana', 'ben'));
  const ben = await join('ben');
  const hold = ben.holdTimeline(id);
  await Promise.all([hold.loaded, ...[oldest, ...others].map((it) => ben.openTimeline(it))]);
  ben.closeTimeline(id);
  const { timelines } = ben.getSnapshot();
  assert.deepEqual([timelines.size, timelines.has(id), timelines.has(oldest)], [51, true, false]);

  await ben.leave(id);
  await until(ben, (now) => !now.timelines.has(id));
  await hub.say('ana', id, 'meanwhile');
  await hub.call('ana', 'POST', `/conversations/${id}/members`, { memberIds: ['ben'] });
  await shows(ben, id, ['meanwhile']);
  hold.release();
  assert.equal(ben.getSnapshot().timelines.has(id), false);
});

test('equal loads share one request, and a timeline opens around a message', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', 'ben');
  await many(160, () => hub.say('ana', id, 'history'));
  await many(101, () => hub.group('ana', 'ben'));
  const { fetch, count } = spyFetch();
  const ben = await join('ben', { fetch });
  const timeline = () => ben.getSnapshot().timelines.get(id);
  await tenTimes(() => ben.openTimeline(id, { around: 100 }));
  assert.deepEqual([timeline().hasOlder, timeline().hasNewer], [true, true]);
  await until(ben, ({ conversations }) => conversations.some((it) => it.id === id));
  await tenTimes(() => Promise.all([ben.loadOlder(id), ben.loadNewer(id), ben.loadMoreConversations()]));
  assert.deepEqual([/around=/, /before=/, /after=/, /pageToken=/].map(count), [1, 1, 1, 1]);
  assert.deepEqual([timeline().messages.at(-1).seq, timeline().hasNewer], [160, false]);
});

test("a second view does not spoil the first one's older page", async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', 'ben');
  await many(60, () => hub.say('ana', id, 'history'));
  const { fetch, hold } = slowFetch();
  const ben = await join('ben', { fetch });
  await ben.openTimeline(id);
  const [held, older] = [hold(/before=/), ben.loadOlder(id)];
  const release = await held;
  await ben.openTimeline(id);
  release();
  await older;
  assert.equal(bodies(ben.getSnapshot(), id).length, 60);
});
