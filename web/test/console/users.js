// Tests finding, banning, exporting and erasing users in the console, and sending them a test push.

import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { eventually, many, test } from '../support/browser.js';
import { MARKUP, standIn, world } from './support.js';

test('users are found beyond the first page, whatever their ids and names hold', async (t) => {
  const { backend, enter } = await world(t);
  const odd = 'z/?#&%, ü';
  await many(30, (index) => backend('PUT', `/users/user-${index}`, {}));
  await backend('PUT', `/users/${encodeURIComponent(odd)}`, { displayName: MARKUP, email: 'Odd+1@example.com' });
  const desk = await enter('users');
  await desk.sees('Ben Okafor');
  await desk.inspect('users');
  await desk.press('Show more');
  await eventually(() => desk.root.locator('.row-link').count(), 33);

  await desk.fill({ 'Find a user': 'odd+1' });
  await desk.shows('.row-link strong', `${MARKUP} ${odd}`);
  await desk.follow(MARKUP);
  await desk.shows('h1', MARKUP);
  await desk.page.goBack();
  await desk.shows('.row-link strong', `${MARKUP} ${odd}`);
});

test('a banned user keeps their conversations and messages in sight, until the ban is lifted', async (t) => {
  const { hub, backend, id, enter } = await world(t);
  await hub.group('ana');
  await hub.say('ben', id, 'Cheap watches');
  await hub.say('ana', id, 'No, thanks');
  const desk = await enter('users?id=ben');
  await desk.press('Ban');
  await desk.dialog.getByLabel('Ends').selectOption('date');
  await desk.fill({ Reason: 'Spam', 'Local time': '2001-01-01T12:00' }, desk.dialog);
  await desk.confirm('Ban');
  await desk.sees('The end must lie in the future.');
  await desk.inspect('ban');
  await desk.fill({ 'Local time': '2101-01-01T12:00' }, desk.dialog);
  await desk.agree('Ban');
  await desk.shows('h1 ~ .tag, .name, .message-row .text', 'Banned', 'Market', 'Cheap watches');
  await desk.inspect('user');

  await desk.press('Change ban');
  await desk.fill({ Reason: 'More spam' }, desk.dialog);
  await desk.agree('Ban');
  const { reason, until } = await backend('GET', '/users/ben/ban');
  assert.deepEqual([reason, until], ['More spam', new Date('2101-01-01T12:00').toISOString()]);

  await desk.follow('Users');
  await desk.press('Banned');
  await desk.sees('More spam');
  await desk.follow('Ben Okafor');
  await desk.press('Lift ban');
  await desk.button('Ban').waitFor();
  await hub.say('ben', id, 'Sorry');
});

test('a user’s data is exported, and erased only after a question', async (t) => {
  const { hub, backend, id, enter } = await world(t);
  await hub.say('ana', id, 'Remember me');
  const desk = await enter('users?id=ana');
  const [download] = await Promise.all([desk.page.waitForEvent('download'), desk.press('Export data')]);
  assert.equal(download.suggestedFilename(), 'tidings-ana.json');
  assert.equal((await json(await download.createReadStream())).messages[0].body, 'Remember me');

  await desk.press('Erase');
  await desk.page.keyboard.press('Escape');
  assert.equal((await backend('GET', '/users/ana')).erasedAt, null);
  await desk.press('Erase');
  await desk.dialog.getByLabel('Ban them too').check();
  await desk.agree('Erase');
  await desk.shows('h1, h1 ~ .tag', 'ana', 'Banned');
  await desk.sees('Erased', desk.panel('Profile'));
  await desk.sees('No messages.');
});

test('a test push shows what the provider answered', async (t) => {
  const { hub, backend, enter } = await world(t);
  const expo = await standIn(t, 503, { errors: [{ message: 'Down for repairs' }] });
  await backend('PUT', '/push/providers/expo', { endpoint: expo.url });
  await hub.call('ana', 'PUT', '/devices', { provider: 'expo', token: 'ExponentPushToken[ana]' });
  const desk = await enter('users?id=ana');
  await desk.press('Send a test push');
  await desk.shows('.outcomes .tag', 'failed');
  await desk.sees('Down for repairs', desk.root.locator('.outcomes'));
  await desk.sees('Last error');
  await desk.inspect('devices');

  Object.assign(expo, { status: 200, answer: { data: [{ status: 'ok', id: 'ticket' }] } });
  await desk.press('Send a test push');
  await desk.shows('.outcomes .tag', 'delivered');
});

test('a blank, overlong or direction-changing name leaves the id readable', async (t) => {
  const { backend, enter } = await world(t);
  const names = { 'odd/1': '\u2069\u202eEve', 'odd/2': '   ', 'odd/3': '😀'.repeat(255) };
  for (const [id, displayName] of Object.entries(names)) {
    await backend('PUT', `/users/${encodeURIComponent(id)}`, { displayName });
  }
  const desk = await enter('users');
  await desk.fill({ 'Find a user': 'odd/' });
  await desk.shows('.row-link strong', 'Eve odd/1', 'odd/2', `${'😀'.repeat(50)}… odd/3`);
});
