// Tests long lists. The page holds only a part of each, and must not decide from that part.

import assert from 'node:assert/strict';
import { eventually, many, test, world } from '../support/browser.js';
import { embedded } from '../support/host.js';

const unreadOf = async (hub, id) => (await hub.call('ana', 'GET', `/conversations/${id}`)).me.unreadCount;
const firstNew = (screen) => screen.root.locator('.divider.new + .message');
const seqOf = async (locator) => Number(await locator.getAttribute('data-seq'));

test('a conversation opens at the first unread message, and only what was in view is read', async (t) => {
  const { hub, id, enter } = await world(t);
  await many(120, (index) => hub.say('ana', id, `mine ${index}`));
  await many(300, (index) => hub.say('ben', id, `note ${index}.`));
  const ana = await (await enter('ana')).open('ben');
  await eventually(async () => (await unreadOf(hub, id)) < 300, true);
  assert.equal(await seqOf(firstNew(ana)), 121);
  assert(await ana.isInView(firstNew(ana)));
  const left = await unreadOf(hub, id);
  assert(left > 280, `${left} are left`);
  await ana.scrollTo(1);
  await eventually(async () => (await unreadOf(hub, id)) < left, true);
  assert((await unreadOf(hub, id)) > 150);
  await ana.button('Go to the latest message').click();
  await ana.hasTitle('Tidings');
});

test('what comes while the tab is hidden, or lies before a search result, stays unread', async (t) => {
  const { hub, id, enter } = await world(t);
  await hub.say('ben', id, 'first');
  const ana = await (await enter('ana')).open('ben');
  await eventually(() => unreadOf(hub, id), 0);
  const setVisibility = (value) =>
    ana.page.evaluate((value) => {
      Object.defineProperty(document, 'visibilityState', { value, configurable: true });
      document.dispatchEvent(new Event('visibilitychange'));
    }, value);
  await setVisibility('hidden');
  await many(100, (index) => hub.say('ben', id, `note ${index}.`));
  await hub.say('ben', id, 'the needle');
  await ana.message('the needle').waitFor();
  await ana.hasTitle('(101) Tidings');
  await setVisibility('visible');
  await eventually(async () => (await unreadOf(hub, id)) < 101, true);
  assert.equal(await seqOf(firstNew(ana)), 2);
  const left = await unreadOf(hub, id);
  assert(left > 80);

  await ana.root.getByRole('searchbox').fill('needle');
  await ana.root.locator('.entry').last().and(ana.root.locator('.entry:not([aria-current])')).click();
  await ana.shows('.found .body', 'the needle');
  await ana.frames();
  assert.equal(await unreadOf(hub, id), left);
  await ana.button('Go to the latest message').click();
  await ana.hasTitle('Tidings');
});

test('the tabs and the menus reach past the first conversations and messages', async (t) => {
  const { hub, id, enter } = await world(t);
  await hub.say('ben', id, 'long ago');
  const archived = await hub.call('ana', 'POST', '/conversations', { memberIds: ['cy'] });
  await hub.say('cy', archived.id, 'a question');
  await many(60, (index) => hub.say('ana', archived.id, `answer ${index}`));
  await hub.call('ana', 'POST', `/conversations/${archived.id}/read`, {});
  await hub.call('ana', 'PATCH', `/conversations/${archived.id}/me`, { state: 'archived' });
  await many(110, (index) => hub.group('ana', `user ${index}`));
  const ana = await enter('ana');
  await ana.button('Unread').click();
  await ana.shows('.entry strong', 'ben');
  await ana.button('Archived').click();
  await ana.shows('.entry strong', 'cy');
  await ana.choose('Mark as unread', 'Options');
  await ana.hasTitle('(2) Tidings');
  await ana.button('Inbox').click();
  await ana.button('Show more').click();
  await eventually(() => ana.root.locator('.entry').count(), 111);
});

test('a large group knows its late members: their roles, their names and their receipts', async (t) => {
  const { hub, enter } = await world(t);
  const id = await hub.group('ben', ...Array.from({ length: 120 }, (_, index) => `user${index}`));
  await hub.call(null, 'PUT', '/users/zed', { displayName: 'Zed Last' });
  await hub.call('ben', 'POST', `/conversations/${id}/members`, { memberIds: ['ana', 'zed', 'yan'] });
  await hub.call('ben', 'PATCH', `/conversations/${id}/members/ana`, { role: 'admin' });
  await hub.say('zed', id, 'goodbye');
  await hub.call('zed', 'DELETE', `/conversations/${id}/members/zed`);
  await hub.say('ana', id, 'news');
  await hub.call('yan', 'POST', `/conversations/${id}/read`, {});
  const ana = await (await enter('ana')).open('and 118 more');
  await ana.shows('.sender', 'Zed Last');
  await ana.shows('.receipt', 'Seen by 1 or more');
  await ana.choose('Members');
  await ana.confirm('Show more');
  await ana.button('Remove', ana.dialog.locator('li', { hasText: 'yan' })).click();
  await ana.shows('.conversation header small', '122 members');
  await ana.confirm('Cancel');

  const smaller = await hub.group('cy', ...Array.from({ length: 30 }, (_, index) => `user${index}`), 'ana', 'zoe');
  await hub.say('ana', smaller, 'more news');
  await ana.open('and 28 more');
  await hub.call('zoe', 'POST', `/conversations/${smaller}/read`, {});
  await ana.shows('.receipt', 'Seen by 1');
});

test('the inbox tells orders apart, and names an erased user', async (t) => {
  const { hub, enter } = await world(t);
  for (const context of [
    { type: 'order', id: '7' },
    { type: 'order', id: '8', title: 'A teapot' },
  ]) {
    await hub.call(null, 'POST', '/conversations', { memberIds: ['ana', 'cy'], context });
  }
  const ana = await enter('ana');
  await ana.shows('.entry .topic', 'A teapot', 'order 7');
  await hub.call(null, 'DELETE', '/users/ben');
  await ana.shows('.entry strong', 'cy', 'cy', 'Deleted user');
  await ana.open('Deleted user');
  await ana.shows('.read-only', 'This conversation is closed.');
});

test('no one shows as a blank or as an id that means nothing', async (t) => {
  const { hub, enter } = await world(t);
  await hub.call(null, 'PUT', '/users/cy', { displayName: ' \u3164', username: 'cyrus' });
  const id = await hub.group('ana', 'cy', 'di');
  await hub.call(null, 'POST', '/conversations', { memberIds: ['ana', `guest:${'1d09'.repeat(8)}`] });
  for (const user of ['cy', 'di']) await hub.say(user, id, 'hello');
  await hub.call(null, 'DELETE', '/users/di');
  const ana = await (await enter('ana')).open('cyrus');
  await ana.shows('.sender', 'cyrus', 'Deleted user');
  await ana.shows('.entry strong', 'cyrus', 'Guest 1d09', 'ben');
  await ana.shows('.conversation .bar .avatar', 'C');
});

test('what is deleted leaves the search results, the conversation and its dialogs', async (t) => {
  const { hub, id, enter } = await world(t);
  const group = await hub.group('cy', 'ana');
  const [kept, deleted] = [await hub.say('ben', id, 'needle 1'), await hub.say('ben', id, 'needle 2')];
  await hub.say('cy', group, 'needle 3');
  const ana = await (await enter('ana')).open('cy');
  await ana.root.getByRole('searchbox').fill('needle');
  const found = '.entry:not([aria-current]) .preview';
  await ana.shows(found, 'needle 3', 'needle 2', 'needle 1');
  await ana.choose('Members');
  await hub.call('ben', 'PATCH', `/messages/${kept.id}`, { body: 'needle one' });
  await hub.call('ben', 'DELETE', `/messages/${deleted.id}`);
  await hub.call(null, 'DELETE', `/conversations/${group}`);
  await ana.shows('.toast, dialog, .message', 'This conversation is not available.');
  await ana.shows(found, 'needle one');
});

test('counts stay right beyond the 1,000 conversations that the hub lists', async (t) => {
  const { hub, id } = await world(t);
  await hub.say('ben', id, 'long ago');
  await many(1001, async () => hub.say('cy', await hub.group('cy', 'ana'), 'hi'));
  const ana = await embedded(t, hub.url, '<tidings-chat token-url="/chat-token" with="ben" popup></tidings-chat>');
  await ana.button('Open the chat, 1 unread').waitFor();
  await ana.root.evaluate((it) => it.client.setTransport('polling'));
  await hub.call('ana', 'POST', `/conversations/${id}/read`, {});
  await ana.button('Open the chat').waitFor();
});
