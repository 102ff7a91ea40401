// Tests the console's switches and its forms for the tenant's settings.

import assert from 'node:assert/strict';
import { eventually, test } from '../support/browser.js';
import { world } from './support.js';

test('every switch of the hub is there, and moves only once the hub has agreed', async (t) => {
  const { hub, backend, enter } = await world(t);
  const desk = await enter('settings');
  const toggle = (name) => desk.root.getByRole('switch', { name });
  await toggle('Guests').click();
  await eventually(() => toggle('Guests').isChecked(), true);
  await toggle('Messaging').click();
  assert.equal(await toggle('Messaging').isChecked(), true);
  await desk.agree('Turn off');
  const settings = await backend('GET', '/settings');
  assert.deepEqual([settings.guestsEnabled, settings.messagingEnabled], [true, false]);
  const switches = Object.values(settings).filter((value) => typeof value === 'boolean');
  assert.equal(await desk.root.getByRole('switch').count(), switches.length);

  await hub.kill();
  await toggle('Messaging').click();
  await desk.shows('.toast', 'no answer from the hub');
  assert.equal(await toggle('Messaging').isChecked(), false);
});

test('the word list, retention and push options are saved without undoing anyone else’s change', async (t) => {
  const { backend, enter } = await world(t);
  const desk = await enter('settings');
  const holds = (name, value) => eventually(async () => (await backend('GET', '/settings'))[name], value);
  await desk.fill({ 'Blocked words': 'darn\n\n free money \ndarn' });
  await backend('PATCH', '/settings', { guestsEnabled: true, blockedWords: ['heck'] });
  await desk.press('Save the list');
  await eventually(() => desk.root.getByLabel('Blocked words').inputValue(), 'heck\ndarn\nfree money');
  await desk.fill({ 'Blocked words': 'heck\nfree money' });
  await desk.press('Save the list');
  await holds('blockedWords', ['heck', 'free money']);
  await holds('guestsEnabled', true);

  await desk.fill({ 'Days to keep': '90' });
  await desk.press('Save retention');
  await desk.sees('Delete messages after 90 days?');
  await holds('retentionSeconds', null);
  await desk.agree('Delete old messages');
  await holds('retentionSeconds', 7_776_000);
  await desk.fill({ 'Days to keep': '' });
  await desk.press('Save retention');
  await holds('retentionSeconds', null);

  await desk.fill({ 'Delay in seconds': '10', Contact: 'nobody' });
  await desk.press('Save push options');
  await desk.sees('pushContact: must be a mailto:');
  await desk.fill({ Contact: 'mailto:ops@example.com' });
  await desk.press('Save push options');
  await holds('pushDelaySeconds', 10);
});

test('upload quotas are set and lifted without undoing anyone else’s change', async (t) => {
  const { backend, enter } = await world(t);
  const desk = await enter('settings');
  const holds = (name, value) => eventually(async () => (await backend('GET', '/settings'))[name], value);
  await eventually(() => desk.root.getByLabel('for each user').inputValue(), '2048');
  await backend('PATCH', '/settings', { guestUploadBytesPerDay: 5 });
  await desk.fill({ 'for each user': '', 'stored files': '1.5' });
  await desk.press('Save quotas');
  await holds('userUploadBytesPerDay', null);
  await holds('tenantStoredBytes', 1_572_864);
  await holds('guestUploadBytesPerDay', 5);
});
