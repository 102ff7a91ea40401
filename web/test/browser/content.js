// Tests media, streamed text, screen-reader announcements and the focus while messages change.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { tokenFor } from '../../../clients/js/test/support/hub.js';
import { audit, eventually, test, world } from '../support/browser.js';
import { embedded } from '../support/host.js';

/** A minute of silence, at 8 bits and 8 kHz. */
function wave() {
  const header = Buffer.from(
    'RIFF....WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x40\x1f\0\0\x01\0\x08\0data....',
    'latin1',
  );
  header.writeUInt32LE(480_036, 4);
  header.writeUInt32LE(480_000, 40);
  return Buffer.concat([header, Buffer.alloc(480_000, 128)]);
}

async function sendFile(hub, id, name, type, body) {
  const headers = { Authorization: `Bearer ${await tokenFor('ben')}`, 'Content-Type': type };
  const answer = await fetch(`${hub.url}/v1/conversations/${id}/attachments?name=${name}`, {
    method: 'POST',
    headers,
    body,
  });
  return hub.say('ben', id, `about ${name}`, { attachmentIds: [(await answer.json()).id] });
}

test('audio plays on through a reaction, a reply, an edit, a pin and a new name', async (t) => {
  const { hub, id, enter } = await world(t);
  const message = await sendFile(hub, id, 'voice.wav', 'audio/wav', wave());
  const ana = await (await enter('ana')).open('ben');
  const audio = await ana.root.locator('audio').elementHandle();
  await audio.evaluate((it) => Object.assign(it, { muted: true, currentTime: 20 }).play());
  await hub.call('ben', 'PUT', `/messages/${message.id}/reactions/👍`);
  await hub.say('ben', id, 'listen', { replyTo: message.id });
  await hub.call('ben', 'PUT', `/messages/${message.id}/pin`);
  await hub.call(null, 'PUT', '/users/ben', { displayName: 'Ben B' });
  await hub.call('ben', 'PATCH', `/messages/${message.id}`, { body: 'changed' });
  await ana.shows('h2, .body, .reactions button', 'Ben B', 'changed', '👍1', 'listen');
  await audit(ana.page, 'audio');
  assert.deepEqual(await audio.evaluate((it) => [it.isConnected, it.paused, it.currentTime >= 20]), [
    true,
    false,
    true,
  ]);
});

test('a tall picture shows whole, and what cannot be shown downloads without leaving the app', async (t) => {
  const { hub, id } = await world(t);
  const ana = await embedded(t, hub.url, `<tidings-chat token-url="/chat-token" conversation="${id}"></tidings-chat>`);
  const tall = await ana.page.evaluate(() =>
    Object.assign(document.createElement('canvas'), { width: 200, height: 2000 }).toDataURL(),
  );
  await sendFile(hub, id, 'tall.png', 'image/png', Buffer.from(tall.split(',')[1], 'base64'));
  const picture = ana.root.getByAltText('tall.png');
  await eventually(
    () => picture.evaluate((it) => [it.naturalHeight, getComputedStyle(it).objectFit]),
    [2000, 'contain'],
  );
  await audit(ana.page, 'picture');
  for (const [name, type] of [
    ['clip.mov', 'video/quicktime'],
    ['broken.png', 'image/png'],
  ]) {
    await sendFile(hub, id, name, type, 'no such format');
    const link = ana.message(name).locator('.media > a.row:only-child');
    const [download] = await Promise.all([ana.page.waitForEvent('download'), link.click()]);
    assert.deepEqual(
      [download.suggestedFilename(), readFileSync(await download.path(), 'utf8')],
      [name, 'no such format'],
    );
  }
});

test('a screen reader hears who wrote what, and a streamed answer once it is whole', async (t) => {
  const { hub, id, enter } = await world(t);
  const ana = await (await enter('ana')).open('ben');
  await ana.say('A story?');
  await ana.shows('.receipt', 'Sent');
  const path = `/messages/${(await hub.say('ben', id, '', { streaming: true })).id}/append`;
  await hub.call('ben', 'POST', path, { offset: 0, text: 'Once ' });
  await hub.call('ben', 'POST', path, { offset: 5, text: 'more', done: true });
  await ana.shows('[aria-live] p', 'ben is writing…', 'ben: Once more');
  assert.match(await ana.root.locator('.scroller').ariaSnapshot(), /You\n.*A story\?.*ben\n.*Once more/s);
});

test('Stop ends a streamed answer with its text so far', async (t) => {
  const { hub, id, enter } = await world(t);
  const ana = await (await enter('ana')).open('ben');
  const path = `/messages/${(await hub.say('ben', id, '', { streaming: true })).id}/append`;
  await hub.call('ben', 'POST', path, { offset: 0, text: 'Once' });
  await ana.shows('.streaming .body', 'Once');
  await audit(ana.page, 'streaming');
  await ana.button('Stop').click();
  await ana.shows('.message:not(.streaming):focus .body, .stop', 'Once');
  await assert.rejects(hub.call('ben', 'POST', path, { offset: 4, text: ' more' }), { code: 'STREAM_STOPPED' });
});

test('the focus stays near what was deleted, discarded or left', async (t) => {
  const { hub, enter } = await world(t);
  const id = await hub.group('cy', 'ana');
  await hub.say('ana', id, 'oops');
  const ana = await (await enter('ana')).open('cy');
  await ana.act('oops', 'Delete');
  await ana.confirm('Delete');
  await ana.shows('.message:focus .body', 'Message deleted');
  await ana.say('long '.repeat(14_000));
  await ana.button('Discard').click();
  await ana.root.locator('.scroller:focus').waitFor();
  await ana.choose('Leave');
  await ana.confirm('Leave');
  await ana.shows('.entry strong, h2', 'ben');
  await ana.root.locator('.inbox :focus').waitFor();
});
