// Tests the inbox: its badges and order, and starting, managing and blocking conversations.

import { test, world } from '../support/browser.js';

test('the badges and the title follow sends, reads and mutes', async (t) => {
  const { hub, id, enter } = await world(t);
  const ana = await enter('ana');
  await hub.say('cy', await hub.group('cy', 'ana'), 'one');
  for (const body of ['two', 'three']) await hub.say('ben', id, body);
  await ana.hasTitle('(3) Tidings');
  await ana.shows('.badge', '3', '2', '1');

  await ana.open('ben');
  await ana.shows('.divider.new + .message .body', 'two');
  await ana.hasTitle('(1) Tidings');
  await ana.choose('Mark as unread');
  await ana.hasTitle('(2) Tidings');

  await ana.button('Options').last().click();
  await ana.pick('Mute');
  await ana.hasTitle('(1) Tidings');
  await ana.shows('.badge.quiet', '1');
  await hub.call('ana', 'POST', `/conversations/${id}/read`, {});
  await ana.hasTitle('Tidings');
});

test('pinning and archiving arrange the inbox', async (t) => {
  const { hub, enter } = await world(t);
  await hub.group('cy', 'ana');
  const ana = await (await enter('ana')).open('ben');
  await ana.shows('.entry strong', 'cy', 'ben');
  await ana.choose('Pin');
  await ana.shows('.entry strong', 'ben', 'cy');
  await ana.choose('Archive');
  await ana.shows('.entry strong', 'cy');
  await ana.button('Archived').click();
  await ana.shows('.entry strong', 'ben');
});

test('a user starts a direct conversation and a group, and manages it', async (t) => {
  const { enter } = await world(t);
  const [ana, cy] = [await enter('ana'), await enter('cy')];
  await ana.entry('ben').waitFor();
  await ana.button('New conversation').click();
  await ana.confirm('Start');
  await ana.shows('dialog [role=alert]', 'Choose someone, or type a user id.');
  await ana.dialog.getByLabel('User ids').fill('cy');
  await ana.confirm('Start');
  await ana.shows('h2', 'cy');

  await ana.button('New conversation').click();
  for (const name of ['ben', 'cy']) await ana.dialog.getByRole('checkbox', { name }).check();
  await ana.dialog.getByLabel('Group name').fill('Crew');
  await ana.confirm('Start');
  await ana.shows('.conversation header small', '3 members');
  await ana.choose('Rename');
  await ana.dialog.getByLabel('Group name').fill('Deck crew');
  await ana.confirm('Save');
  await cy.shows('.entry strong', 'Deck crew', 'ana');

  await ana.choose('Members');
  await ana.button('Remove', ana.dialog.locator('li', { hasText: 'ben' })).click();
  await ana.shows('.conversation header small', '2 members');
  await ana.confirm('Add people');
  await ana.dialog.getByLabel('User ids').fill('di, ed');
  await ana.confirm('Add');
  await ana.shows('.conversation header small', '4 members');
  await cy.open('Deck crew');
  await cy.choose('Leave');
  await cy.confirm('Leave');
  await cy.shows('.entry strong, h2', 'ana');
});

test('a block closes the conversation for both, until it is lifted', async (t) => {
  const { enter } = await world(t);
  const [ana, ben] = [await (await enter('ana')).open('ben'), await (await enter('ben')).open('ana')];
  await ana.choose('Block');
  await ana.confirm('Block');
  await ana.shows('.read-only', 'You have blocked this person.');
  await ben.shows('.read-only', 'You cannot write to this person.');
  await ana.choose('Blocked people', 'Account');
  await ana.confirm('Unblock');
  await ben.say('thanks');
  await ana.shows('.body', 'thanks');
});

test('a preview runs in the direction of its text, whoever wrote it', async (t) => {
  const { hub, enter } = await world(t);
  await hub.say('نور', await hub.group('نور', 'ana'), 'Hello');
  await hub.say('cy', await hub.group('cy', 'ana'), 'مرحبا');
  const ana = await enter('ana');
  await ana.shows('.preview .line', 'cy: مرحبا', 'نور: Hello', 'No messages yet');
  await ana.shows('.preview .line:dir(rtl)', 'cy: مرحبا');
});
