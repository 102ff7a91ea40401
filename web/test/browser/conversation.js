// Tests writing, changing and scrolling through the messages of an open conversation.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { eventually, test, world } from '../support/browser.js';

const PICTURE = readFileSync(new URL('../../../docs/demo.png', import.meta.url));

test('markup in a message, a title, a name, a reaction and a file name stays text', async (t) => {
  const { hub, enter } = await world(t);
  const markup = '<img src=x onerror=alert(1)><b>hi</b>';
  const body = `${markup} javascript:alert(1) https://example.com/a"onclick="x`;
  await hub.call(null, 'PUT', '/users/ben', { displayName: markup, avatarUrl: 'http://127.0.0.1:9/ben.png' });
  const { id } = await hub.call('ben', 'POST', '/conversations', { type: 'group', title: markup, memberIds: ['ana'] });
  const message = await hub.say('ben', id, body);
  await hub.call('ben', 'PUT', `/messages/${message.id}/reactions/${encodeURIComponent(markup)}`);
  const ana = await enter('ana');
  await ana.root.locator('.entry').first().click();
  await ana.shows('.body', body);
  await ana.shows('h2, .sender, .reactions bdi', markup, markup, markup);
  await ana.shows('.entry strong', markup, markup);
  await ana.shows('.body a', 'https://example.com/a');
  await ana.root
    .locator('[type=file]')
    .setInputFiles({ name: '<b>a.html', mimeType: 'text/html', buffer: Buffer.from(markup) });
  await ana.root.getByLabel('Uploaded').waitFor();
  await ana.button('Send').click();
  await ana.shows('a.attachment bdi', '<b>a.html');
  assert.equal(await ana.root.locator('img, b, [onerror], [onclick]').count(), 0);
});

test('edits, reactions, replies and deletions show on both sides', async (t) => {
  const { enter } = await world(t);
  const [ana, ben] = [await (await enter('ana')).open('ben'), await (await enter('ben')).open('ana')];
  await ana.say('Lunch at 1?');
  await ben.act('Lunch', 'React');
  await ben.pick('👍');
  await ana.button('👍 1').click();
  await ben.shows('.reactions [aria-pressed=true]', '👍2');
  await ben.button('👍 2').click();
  await ana.shows('.reactions [aria-pressed=true]', '👍1');

  await ben.act('Lunch', 'Reply');
  await ben.say('Too early');
  await ana.shows('.quote > bdi', 'Lunch at 1?');
  await ana.act('Lunch', 'Edit');
  await ana.say('Lunch at 2?');
  await ben.shows('.body, .quote > bdi', 'Lunch at 2?', 'Lunch at 2?', 'Too early');
  await ben.message('Lunch').getByText('edited').waitFor();
  await ana.act('Lunch', 'Delete');
  await ana.confirm('Delete');
  await ben.shows('.body, .quote > bdi', 'Message deleted', 'Message deleted', 'Too early');
});

test('a picture shows, a file downloads, and one that is too large is refused', async (t) => {
  const { enter } = await world(t, { TIDINGS_ATTACHMENT_BYTES: String(PICTURE.length) });
  const [ana, ben] = [await (await enter('ana')).open('ben'), await (await enter('ben')).open('ana')];
  await ana.root.locator('[type=file]').setInputFiles([
    { name: 'screen.png', mimeType: 'image/png', buffer: PICTURE },
    { name: 'notes.txt', mimeType: 'text/plain', buffer: Buffer.from('the notes') },
    { name: 'large.bin', mimeType: 'application/octet-stream', buffer: Buffer.alloc(PICTURE.length + 1) },
  ]);
  await ana.root.locator('.toast', { hasText: String(PICTURE.length) }).waitFor();
  await ana.button('Send').click();
  await eventually(
    () => ben.root.getByAltText('screen.png').evaluate((image) => image.naturalWidth),
    PICTURE.readUInt32BE(16),
  );
  const [download] = await Promise.all([
    ben.page.waitForEvent('download'),
    ben.root.getByRole('link', { name: 'notes.txt' }).click(),
  ]);
  assert.equal(readFileSync(await download.path(), 'utf8'), 'the notes');
});

test('streamed text grows in place', async (t) => {
  const { hub, id, enter } = await world(t);
  const ana = await (await enter('ana')).open('ben');
  const path = `/messages/${(await hub.say('ben', id, '', { streaming: true })).id}/append`;
  await hub.call('ben', 'POST', path, { offset: 0, text: 'Once ' });
  await ana.shows('.streaming .body', 'Once ');
  await hub.call('ben', 'POST', path, { offset: 5, text: 'more', done: true });
  await ana.shows('.message:not(.streaming) .body', 'Once more');
});

test('a refused message says why, and can be discarded', async (t) => {
  const { enter } = await world(t);
  const ana = await (await enter('ana')).open('ben');
  await ana.say('long '.repeat(14_000));
  await ana.root.getByText(/^Not sent: body/).waitFor();
  await ana.button('Discard').click();
  await ana.shows('.body');
});

test('history loads while scrolling, keeps the place, and opens at a search result', async (t) => {
  const { hub, id, enter } = await world(t);
  const bodies = Array.from({ length: 130 }, (_, index) => (index === 5 ? 'the CAFÉ' : `note ${index}.`));
  for (const body of bodies) await hub.say('ben', id, body);
  await hub.call('ana', 'POST', `/conversations/${id}/read`, {});
  const ana = await (await enter('ana')).open('ben');
  const isInView = (text) => ana.isInView(ana.message(text));
  await ana.shows('.body', ...bodies.slice(-50));
  await ana.hasTitle('Tidings');
  await ana.scrollTo(0);
  await ana.shows('.body', ...bodies.slice(-100));
  assert(await isInView('note 80.'));

  await hub.say('ben', id, 'the latest');
  await ana.message('the latest').waitFor();
  await ana.hasTitle('(1) Tidings');
  assert(await isInView('note 80.'));

  await ana.root.getByRole('searchbox').fill('cafe');
  await ana.root.locator('.entry', { hasText: 'the CAFÉ' }).click();
  await ana.shows('.found .body', 'the CAFÉ');
  assert(await isInView('the CAFÉ'));
  await ana.scrollTo(1);
  await ana.shows('.body', ...bodies.slice(0, 100));
  assert(await isInView('note 49.'));
  await ana.button('Go to the latest message').click();
  await eventually(() => isInView('the latest'), true);
  await ana.hasTitle('Tidings');
});
