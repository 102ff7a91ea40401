// Tests the edge cases of writing a streamed message: empty, split and oversized pieces, and a stop by the reader.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { world } from './support/world.js';

async function writer(t, settings) {
  const { hub, join } = await world(t, settings);
  const { id } = await hub.call('ana', 'POST', '/conversations', { memberIds: ['bot'] });
  const bot = await join('bot');
  const endsAs = async (stream, expected) => {
    const { body, streaming } = await hub.call('ana', 'GET', `/messages/${stream.message.id}`);
    assert.deepEqual({ body, streaming }, { body: expected, streaming: false });
  };
  return { hub, join, endsAs, start: (body) => bot.stream(id, { body }) };
}

test('empty pieces keep a slow answer alive, and pieces that pile up go out as one', async (t) => {
  const { hub, start, endsAs } = await writer(t, { TIDINGS_STREAM_TIMEOUT: '3s' });
  const stream = await start('');
  await Promise.all([...'Hm, '].map((letter) => stream.append(letter)));
  assert.equal((await hub.call('ana', 'GET', `/messages/${stream.message.id}`)).version, 2);
  for (let beat = 0; beat < 20; beat++) await sleep(250).then(() => stream.append(''));
  await stream.finish('yes');
  await endsAs(stream, 'Hm, yes');
});

test('half a surrogate pair, anywhere, does not keep a message from ending', async (t) => {
  const { start, endsAs } = await writer(t);
  const stream = await start('a\ud83d');
  for (const piece of ['b\ude00', 'c\ud83d', '', '\ude00', '\ud83d', 'd\ud83d']) await stream.append(piece);
  await stream.finish();
  await endsAs(stream, 'a\ufffdb\ufffdc😀\ufffdd\ufffd');
});

test('a piece that is too large is lost alone, and the message still ends', async (t) => {
  const { start, endsAs } = await writer(t);
  const noticed = await start('a');
  noticed.append('b');
  await assert.rejects(noticed.append('é'.repeat(400_000)), { code: 'TOO_LARGE' });
  await assert.rejects(noticed.append('after a gap'), { code: 'TOO_LARGE' });
  await noticed.finish('…');
  await endsAs(noticed, 'ab…');

  const unnoticed = await start('a');
  unnoticed.append('x'.repeat(65_536));
  await assert.rejects(unnoticed.finish('after a gap'), { code: 'TOO_LARGE' });
  await endsAs(unnoticed, 'a');

  const last = await start('a');
  await last.append('x'.repeat(65_535));
  await assert.rejects(last.finish('x'), { code: 'TOO_LARGE' });
  await endsAs(last, `a${'x'.repeat(65_535)}`);
});

test('the reader stops a stream, and its writer is told', async (t) => {
  const { join, start, endsAs } = await writer(t);
  const [ana, stream] = [await join('ana'), await start('So far')];
  assert.equal((await ana.stop(stream.message.id)).streaming, false);
  await assert.rejects(stream.append(' and more'), { code: 'STREAM_STOPPED', retryable: false });
  await stream.finish();
  await endsAs(stream, 'So far');
});
