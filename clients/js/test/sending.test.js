// Tests that sent messages reach the hub once and in order, through outages, lost answers and refusals.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { matchesRest } from './support/truth.js';
import { bodies, shows, slowFetch, until, world } from './support/world.js';

async function writer(t, options, settings) {
  const parts = await world(t, settings);
  const id = await parts.hub.group('ben', 'ana');
  const ana = await parts.join('ana', options);
  await ana.openTimeline(id);
  const stored = async () =>
    (await parts.hub.list('ana', `/conversations/${id}/messages?after=0`)).map((it) => it.body);
  return { ...parts, id, ana, stored };
}

/** A `fetch` that loses the first answer to each distinct POST, after the hub has acted on it. */
function lossy(posts) {
  return async (url, init) => {
    const response = await fetch(url, init);
    if (init.method !== 'POST') return response;
    const isFirst = !posts.includes(init.body);
    posts.push(init.body);
    if (isFirst) throw new TypeError('the answer was lost');
    return response;
  };
}

test('sends show at once, wait while offline, and go out in order', async (t) => {
  const { id, ana, stored } = await writer(t);
  ana.goOffline();
  const sends = ['one', 'dropped', 'two', 'three'].map((body) => ana.send(id, body));
  const pending = ana.getSnapshot().pending.get(id);
  assert.deepEqual(
    pending.map(({ body, state }) => `${body} ${state}`),
    ['one sending', 'dropped sending', 'two sending', 'three sending'],
  );
  ana.discardSend(pending[1].clientId);
  assert.deepEqual(await stored(), []);

  const views = new Set();
  ana.subscribe((now) =>
    views.add([...bodies(now, id), ...(now.pending.get(id) ?? []).map(({ body }) => body)].join()),
  );
  ana.goOnline();
  await assert.rejects(sends[1], { code: 'CANCELLED' });
  assert.equal((await sends[3]).clientId, pending[3].clientId);
  await until(ana, (now) => now.pending.size === 0);
  assert.deepEqual(await stored(), ['one', 'two', 'three']);
  assert.deepEqual([...views], ['one,two,three'], 'no message was ever shown twice, or missing');
});

test('a send whose answer is lost is repeated with the same clientId, and stored once', async (t) => {
  const posts = [];
  const { id, ana, stored } = await writer(t, { fetch: lossy(posts) });
  ana.closeTimeline(id);
  const { clientId } = await ana.send(id, 'once');
  assert.deepEqual(
    posts.map((post) => JSON.parse(post).clientId),
    [clientId, clientId],
  );
  assert.deepEqual([await stored(), ana.getSnapshot().pending.size], [['once'], 0]);
});

test('sends outlast a hub that is down', async (t) => {
  const { hub, id, ana, stored } = await writer(t);
  await hub.kill();
  const sent = ana.send(id, 'patient');
  await hub.launch();
  await sent;
  assert.deepEqual(await stored(), ['patient']);
});

test('sends wait out a rate limit', async (t) => {
  const { id, ana, stored } = await writer(t, {}, { TIDINGS_RATE_LIMITS: 'sends=2/1s' });
  await Promise.all(['1', '2', '3', '4'].map((body) => ana.send(id, body)));
  assert.deepEqual(await stored(), ['1', '2', '3', '4']);
});

test('a refused send stays as failed, holds up no other, and can be retried', async (t) => {
  const { hub, id, ana } = await writer(t);
  await hub.call('ben', 'PATCH', `/conversations/${id}`, { status: 'closed' });
  await assert.rejects(ana.send(id, 'too late'), { code: 'CONVERSATION_CLOSED' });
  const [{ state, error, clientId }] = ana.getSnapshot().pending.get(id);
  assert.deepEqual([state, error.code], ['failed', 'CONVERSATION_CLOSED']);
  await hub.call('ben', 'PATCH', `/conversations/${id}`, { status: 'active' });
  await ana.send(id, 'next');
  assert.equal((await ana.retrySend(clientId)).clientId, clientId);
  await shows(ana, id, ['next', 'too late']);
  assert.equal(ana.getSnapshot().pending.size, 0);
});

test('the outbox is bounded, and closing fails what is in it', async (t) => {
  const { id, ana } = await writer(t);
  ana.goOffline();
  const sends = Array.from({ length: 1000 }, () => ana.send(id, 'waiting'));
  await assert.rejects(ana.send(id, 'one too many'), { code: 'OUTBOX_FULL' });
  ana.close();
  await assert.rejects(sends.at(-1), { code: 'CLOSED' });
});

test("a send's slow answer does not undo an edit", async (t) => {
  const { fetch, hold } = slowFetch();
  const { hub, id, ana } = await writer(t, { fetch });
  const held = hold(/^POST/);
  const sent = ana.send(id, 'first');
  const release = await held;
  const { timelines, pending } = await shows(ana, id, ['first']);
  assert.equal(pending.size, 0);
  await hub.call('ana', 'PATCH', `/messages/${timelines.get(id).messages[0].id}`, { body: 'edited' });
  await shows(ana, id, ['edited']);
  release();
  await sent;
  assert.deepEqual(bodies(ana.getSnapshot(), id), ['edited']);
});

test('streamed text is whole after lost answers and a reconnect in mid-stream', async (t) => {
  const { hub, link, join, id, ana } = await writer(t, { fetch: lossy([]), transport: 'polling' });
  const ben = await join('ben');
  await ben.openTimeline(id);
  const stream = await ana.stream(id, { body: 'Grüße' });
  await stream.append(' 北京 \ud83d');
  await shows(ben, id, ['Grüße 北京 ']);

  ben.goOffline();
  await stream.append('\ude00 and');
  link.cut();
  stream.append(' more');
  await stream.append(',');
  ben.goOnline();
  // This page already holds the pieces that the replay brings.
  ben.closeTimeline(id);
  await ben.openTimeline(id).catch((error) => assert.equal(error.code, 'NETWORK'));
  await shows(ben, id, ['Grüße 北京 😀 and more,']);
  assert.equal(ben.getSnapshot().timelines.get(id).messages[0].streaming, true);

  await stream.finish(' done');
  await assert.rejects(stream.append('late'), { code: 'OFFSET_MISMATCH' });
  for (const [user, client] of Object.entries({ ana, ben })) {
    await shows(client, id, ['Grüße 北京 😀 and more, done']);
    await matchesRest(client, hub, user);
  }
});
