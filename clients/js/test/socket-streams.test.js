// Tests how a streamed message's pieces go over the socket, and fall back to REST calls when frames fail.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { FrameProxy } from './support/frame-proxy.js';
import { isOn, spyFetch, until, world } from './support/world.js';

const isAnswer = (frame) => frame.id?.startsWith('append');

async function writer(t, { settings, options } = {}) {
  const { hub, join } = await world(t, settings);
  const proxy = await FrameProxy.open(t, hub);
  const id = await hub.group('ana', 'bot');
  const { fetch, count } = spyFetch();
  const bot = await join('bot', { fetch, WebSocket: proxy.WebSocket, ...options });
  await isOn(bot, options?.transport ?? 'socket');
  const stream = await bot.stream(id);

  /** Appends each letter as a frame of its own, without waiting for an answer. Gives the appends' promises. */
  const sendAhead = async (letters) => {
    const appends = [];
    for (const letter of letters) {
      const sent = proxy.appends.length;
      appends.push(stream.append(letter));
      await proxy.until(() => proxy.appends.length > sent);
    }
    return appends;
  };
  const endsAs = async (expected, ending = stream) => {
    await ending.finish();
    const { body, streaming } = await hub.call('ana', 'GET', `/messages/${ending.message.id}`);
    assert.deepEqual({ body, streaming }, { body: expected, streaming: false });
  };
  return { hub, id, bot, proxy, stream, sendAhead, endsAs, restCalls: () => count(/append/) };
}

/** Keeps the answers to pieces from the client. Each entry passes one on. */
function holdAnswers(proxy) {
  const held = [];
  proxy.toClient = (frame, pass) => (isAnswer(frame) ? held.push(() => pass(frame)) : pass(frame));
  return held;
}

const passAll = (frame, pass) => pass(frame);

test('pieces go out as frames without waiting for their answers, which may come in any order', async (t) => {
  const { hub, proxy, stream, sendAhead, endsAs, restCalls } = await writer(t);
  const held = holdAnswers(proxy);

  const appends = await sendAhead('Köln');
  await proxy.until(() => held.length === 4);
  assert.equal((await hub.call('ana', 'GET', `/messages/${stream.message.id}`)).body, 'Köln');
  proxy.toClient = passAll;
  for (const release of held.reverse()) release();

  await Promise.all(appends);
  await endsAs('Köln');
  assert.equal(restCalls(), 0);
});

test('pieces behind too many unanswered ones wait, and go out as one', async (t) => {
  const { proxy, stream, sendAhead, endsAs } = await writer(t);
  const held = holdAnswers(proxy);
  await sendAhead('a'.repeat(32));
  await proxy.until(() => held.length === 32);

  for (const letter of 'later') await nextTurn(void stream.append(letter));
  proxy.toClient = passAll;
  for (const release of held) release();

  await endsAs(`${'a'.repeat(32)}later`);
  assert.equal(proxy.appends[32].text, 'later');
});

test('many fast streams of one client stay inside the default rates', async (t) => {
  const { id, bot, proxy, endsAs, restCalls } = await writer(t, { settings: { TIDINGS_RATE_LIMITS: 'on' } });
  const streams = await Promise.all(Array.from({ length: 10 }, () => bot.stream(id)));
  const start = performance.now();

  // These would be 3,000 frames if none were merged.
  for (let piece = 0; piece < 300; piece++) {
    for (const stream of streams) stream.append('x');
    await sleep(2);
  }

  for (const stream of streams) await endsAs('x'.repeat(300), stream);
  assert.equal(restCalls(), 0);
  const allowed = 100 + (80 * (performance.now() - start)) / 1000;
  assert.ok(proxy.appends.length <= allowed + 1, `${proxy.appends.length} frames, and ${allowed} were allowed`);
});

test('after a lost socket, the text goes on from the last acknowledged piece', async (t) => {
  const { bot, proxy, stream, sendAhead, endsAs, restCalls } = await writer(t);
  await stream.append('a');
  const held = holdAnswers(proxy);
  const stored = await sendAhead('bc');
  await proxy.until(() => held.length === 2);
  proxy.toHub = (frame, pass) => frame.type !== 'append' && pass(frame);
  const lost = await sendAhead('de');

  proxy.toHub = proxy.toClient = passAll;
  proxy.cut();
  await until(bot, ({ connection }) => connection.transport === null);
  await Promise.all([...stored, ...lost]);
  assert.equal(restCalls(), 4);

  await isOn(bot, 'socket');
  await stream.append('f');
  await endsAs('abcdef');
  assert.equal(restCalls(), 4);
});

test('a refusal that can be retried loses neither its piece nor those behind it', async (t) => {
  for (const code of ['RATE_LIMITED', 'UNAVAILABLE']) {
    const { proxy, sendAhead, endsAs } = await writer(t);
    let toClient;
    const refusals = [];
    proxy.toClient = (frame, pass) => {
      toClient = pass;
      if (frame.type === 'error') refusals.push(frame);
      else pass(frame);
    };
    proxy.toHub = (frame, pass) => frame.text !== 'b' && pass(frame);
    const appends = await sendAhead('abcd');
    await proxy.until(() => refusals.length === 2);
    assert.equal(refusals[0].code, 'OFFSET_MISMATCH');

    const refusal = { type: 'error', id: proxy.appends[1].id, code, detail: 'not now', retryAfter: 3600 };
    for (const frame of [...refusals, refusal]) toClient(frame);

    await Promise.all(appends);
    await endsAs('abcd');
    assert.equal(proxy.appends.length, 4, 'no frame is sent before `retryAfter` has passed');
  }
});

test('a rate that is lower than the default slows a stream, and loses nothing', async (t) => {
  const { stream, endsAs } = await writer(t, { settings: { TIDINGS_RATE_LIMITS: 'calls=12/1s' } });
  for (let piece = 0; piece < 20; piece++) await nextTurn(void stream.append(`${piece} `));
  await endsAs(Array.from({ length: 20 }, (_, piece) => `${piece} `).join(''));
});

test('a piece whose answer never comes is written by a call', async (t) => {
  const { proxy, stream, endsAs, restCalls } = await writer(t, { options: { timing: { timeout: 2000 } } });
  proxy.toHub = (frame, pass) => frame.text !== 'a' && pass(frame);
  await stream.append('a');
  await endsAs('a');
  assert.equal(restCalls(), 1);
});

test('a piece that is refused for good fails with those behind it, and the message still ends', async (t) => {
  const { hub, proxy, stream, sendAhead, endsAs } = await writer(t);
  await stream.append('So far');
  await hub.call('ana', 'POST', `/messages/${stream.message.id}/stop`);
  const held = holdAnswers(proxy);
  const appends = await sendAhead('ab');
  await proxy.until(() => held.length === 2);
  proxy.toClient = passAll;
  for (const release of held) release();

  for (const append of appends) await assert.rejects(append, { code: 'STREAM_STOPPED', status: 409 });
  await endsAs('So far');
});

test('a hub that does not know the frame gets calls, and is not asked again on that socket', async (t) => {
  const { proxy, stream, endsAs, restCalls } = await writer(t);
  proxy.toHub = (frame, pass) => pass(frame.type === 'append' ? { ...frame, type: 'unknown' } : frame);
  for (const letter of 'abc') await stream.append(letter);
  await endsAs('abc');
  assert.deepEqual({ frames: proxy.appends.length, calls: restCalls() }, { frames: 1, calls: 4 });
});

test('a client that polls writes by calls, and pieces that pile up go out as one', async (t) => {
  const { proxy, stream, endsAs, restCalls } = await writer(t, { options: { transport: 'polling' } });
  await Promise.all([...'Hm, '].map((letter) => stream.append(letter)));
  await endsAs('Hm, ');
  assert.deepEqual({ frames: proxy.appends.length, calls: restCalls() }, { frames: 0, calls: 2 });
});

test('closing the client fails the pieces that await their answers', async (t) => {
  const { bot, proxy, sendAhead } = await writer(t);
  holdAnswers(proxy);
  const appends = await sendAhead('ab');
  bot.close();
  for (const append of appends) await assert.rejects(append, { code: 'CLOSED' });
});
