// Tests finding, reading and managing conversations and their members in the console.

import assert from 'node:assert/strict';
import { tokenFor } from '../../../clients/js/test/support/hub.js';
import { eventually, many, test } from '../support/browser.js';
import { MARKUP, world } from './support.js';

function showsMarked(transcript) {
  const [view, row] = [transcript, transcript.querySelector('.marked')].map((it) => it.getBoundingClientRect());
  return row.top >= view.top && row.bottom <= view.bottom;
}

test('a conversation is found by its title, its id or its context', async (t) => {
  const { backend, id, enter } = await world(t);
  await backend('POST', '/conversations', { memberIds: ['ana', 'ben'], context: { type: 'order', id: 7 } });
  await backend('POST', '/conversations', { type: 'group', title: MARKUP, visibility: 'public', locked: true });
  const desk = await enter('conversations');
  await desk.shows('.name', MARKUP, 'Ana Lima, Ben Okafor', 'Market');
  await desk.inspect('conversations');
  await desk.fill({ 'Find a conversation': 'onerror' });
  await desk.shows('.name', MARKUP);
  await desk.fill({ 'Find a conversation': id });
  await desk.shows('.name', 'Market');
  await desk.press('By context');
  await desk.fill({ 'Find a conversation': '7' });
  await desk.shows('.name', 'Ana Lima, Ben Okafor');
});

test('a found message opens in its place, and the transcript pages both ways', async (t) => {
  const { hub, id, enter } = await world(t);
  const bodies = Array.from({ length: 130 }, (_, index) => `Offer ${index}.`);
  for (const body of bodies) await hub.say('ana', id, body);
  const desk = await enter('conversations');
  await desk.press('By message');
  await desk.fill({ 'Find a conversation': 'offer 64.' });
  await desk.shows('.message-row .text', 'Offer 64.');
  await desk.follow('Open in conversation');
  await desk.shows('.marked .text', 'Offer 64.');
  await eventually(() => desk.root.locator('.transcript').evaluate(showsMarked), true);
  await desk.inspect('transcript');
  await desk.press('Show earlier');
  await desk.press('Show later');
  await desk.shows('.message-row .text', ...bodies);
  await desk.press('Show the newest');
  await desk.shows('.message-row .text', ...bodies.slice(-50));
});

test('the backend posts, deletes a message, and closes, locks and deletes the conversation', async (t) => {
  const { hub, backend, id, enter } = await world(t);
  const upload = { method: 'POST', headers: { Authorization: `Bearer ${await tokenFor('ben')}` }, body: 'A list' };
  const file = await (await fetch(`${hub.url}/v1/conversations/${id}/attachments?name=prices.txt`, upload)).json();
  await hub.say('ana', id, MARKUP);
  await hub.say('ben', id, 'w'.repeat(200), { attachmentIds: [file.id] });
  const desk = await enter(`conversations?id=${id}`);
  const link = await desk.root.getByRole('link', { name: 'prices.txt' }).getAttribute('href');
  assert.equal(await (await fetch(link)).text(), 'A list');
  await desk.fill({ 'Post as the backend': 'Please be kind.' });
  await desk.press('Post');
  await desk.shows('.message-row:last-child :is(strong, .text)', 'The backend', 'Please be kind.');
  await desk.press('Delete message', desk.root.locator('.message-row', { hasText: 'www' }));
  await desk.agree('Delete');
  await desk.shows('.message-row > p', MARKUP, 'Deleted', 'Please be kind.');

  await desk.press('Close');
  await desk.shows('h1 ~ .tag', 'Closed');
  await desk.press('Lock');
  await desk.shows('h1 ~ .tag', 'Closed', 'Locked');
  await desk.inspect('conversation');
  const { status, locked, messageCount } = await backend('GET', `/conversations/${id}`);
  assert.deepEqual([status, locked, messageCount], ['closed', true, 2]);

  await desk.press('Delete');
  await desk.sees('its 2 messages', desk.dialog);
  await desk.agree('Delete');
  await desk.sees('No conversations were found.');
  await assert.rejects(backend('GET', `/conversations/${id}`), { code: 'NOT_FOUND' });
});

test('members are added, promoted, silenced and removed, also beyond the first page', async (t) => {
  const { hub, backend, id, enter } = await world(t);
  await many(20, (index) => backend('POST', `/conversations/${id}/members`, { memberIds: [`user-${index}`] }));
  const desk = await enter(`conversations?id=${id}`);
  const members = () => hub.list(null, `/conversations/${id}/members`);
  const tags = (...texts) => desk.shows('.member:has(a[href$="=cy"]) .tag:not(.warn)', ...texts);
  await desk.press('Add members');
  await desk.fill({ 'User ids': 'cy\n\n dee ' }, desk.dialog);
  await desk.agree('Add');
  await desk.press('Show more');
  await desk.choose('Make admin', 'Manage cy');
  await tags('admin');
  await desk.choose('Silence', 'Manage cy');
  await desk.agree('Silence');
  await assert.rejects(hub.say('cy', id, 'Hey'), { code: 'SILENCED' });
  await desk.choose('End the silence', 'Manage cy');
  await desk.shows('.member .warn');
  await desk.choose('Remove', 'Manage dee');
  await desk.agree('Remove');
  await eventually(() => desk.root.locator('.member').count(), 23);
  assert.equal((await members()).length, 23);
});

test('a group is opened to viewers, and one of them is silenced and removed', async (t) => {
  const { hub, id, enter } = await world(t);
  const desk = await enter(`conversations?id=${id}`);
  await desk.press('Visibility');
  await desk.dialog.getByLabel('Visibility').selectOption('open');
  await desk.agree('Save');
  await desk.shows('h1 ~ .tag', 'Open to viewers');
  await hub.say('cy', id, 'Boo');
  await desk.press('Show the newest');

  await desk.choose('Silence', 'Moderate cy');
  await desk.agree('Silence');
  await assert.rejects(hub.say('cy', id, 'Boo'), { code: 'SILENCED' });
  await desk.choose('End the silence', 'Moderate cy');
  await desk.sees('They can write again.');
  await hub.say('cy', id, 'Sorry');
  await desk.inspect('open-group');
  await desk.choose('Remove', 'Moderate cy');
  await desk.agree('Remove');
  await assert.rejects(hub.call('cy', 'GET', `/conversations/${id}?view=true`), { code: 'NOT_FOUND' });
});
