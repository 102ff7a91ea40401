// Tests what is left at the very moment at which `signOut()` resolves.

import assert from 'node:assert/strict';
import { tokenFor } from '../../../clients/js/test/support/hub.js';
import { PHONE, Screen, audit, eventually, test } from '../support/browser.js';
import { BADGE, CHAT, SECRET, contents, setToken, setTokenFunction, twoUsers, watchFor } from '../support/users.js';

const SIGNED_OUT = 'You are signed out.';
const GUEST = '<tidings-chat guest></tidings-chat>';

/** Signs out, and gives what the page holds before anything else can run. */
const signOut = (element) =>
  element.evaluate(async (it) => {
    await it.signOut();
    return { shown: window.contents(), stored: Object.keys(localStorage) };
  });

async function leaveUnsent(screen, id, text = 'unsent') {
  await screen.root.evaluate((it) => it.client.ready().then(() => it.client.goOffline()));
  await screen.root.evaluate((it, [id, text]) => void it.client.send(id, text), [id, text]);
  assert.match(await screen.page.evaluate(() => JSON.stringify(localStorage)), new RegExp(text));
}

async function anotherTab(page) {
  const tab = await page.context().newPage();
  await tab.goto(page.url());
  return new Screen(tab, tab.locator('tidings-chat').first());
}

/** The page loads, and its calls and sockets then fail. */
async function reloadWithoutHub(page, link) {
  link.upgrades = 'refuse';
  await page.route('**/v1/**', (route) => route.abort());
  await page.reload();
  await new Screen(page).shows('.banner', 'The chat cannot be reached. It keeps trying.');
  return async () => {
    link.upgrades = 'pass';
    await page.unroute('**/v1/**');
    await page.reload();
  };
}

test('signing out takes the dialog, the messages, the draft and the store, and a double press counts once', async (t) => {
  const { hub, page, chat, openSockets } = await twoUsers(t, BADGE + CHAT);
  await hub.say('cy', await hub.group('cy', 'ana'), 'in the group');
  await (await chat.open('cy')).field.fill('a draft');
  await chat.choose('Members');
  await chat.dialog.getByText('cy').first().waitFor();
  const left = await chat.root.evaluate(async (it) => {
    let events = 0;
    document.addEventListener('tidings-sign-out', () => events++);
    await Promise.race([it.signOut(), it.signOut()]);
    const { me, conversations, timelines, users } = it.client.getSnapshot();
    return [window.contents(), events, me, conversations.length + timelines.size + users.size];
  });
  assert.deepEqual(left, [SIGNED_OUT, 1, null, 0]);
  await eventually(openSockets, [false]);
  await audit(page, 'signed-out');
});

test('an element that was just removed signs out', async (t) => {
  const { page, chat, id, stored } = await twoUsers(t, BADGE + CHAT);
  await leaveUnsent(chat, id);
  const element = await chat.root.elementHandle();
  await element.evaluate((it) => it.remove());
  assert.deepEqual(await signOut(element), { shown: '', stored: [] });
  await page.reload();
  await (await chat.open('ben')).say('after');
  await eventually(() => stored(id), [`ben: ${SECRET}`, 'ana: after']);
});

test('it reaches the user’s other elements and tabs, and spares another user', async (t) => {
  const { app, page, chat, id, carlsId } = await twoUsers(t, CHAT);
  await chat.entry('ben').waitFor();
  const second = await anotherTab(page);
  await second.open('ben');
  await leaveUnsent(second, id);
  app.user = 'carl';
  const carl = await anotherTab(page);
  await leaveUnsent(carl, carlsId, 'of Carl');
  await page.evaluate((token) => window.mount('tidings-chat', { token }), await tokenFor('ana'));
  await new Screen(page).shows('h1 bdi', 'ana', 'ana');

  const { shown, stored } = await signOut(chat.root);
  assert.equal(await contents(second.page), SIGNED_OUT);
  assert.equal(shown, SIGNED_OUT + SIGNED_OUT);
  assert.equal(await page.locator('[token]').count(), 0);
  assert.deepEqual(
    stored.map((key) => key.split(' ').at(-1)),
    ['carl'],
  );
  await carl.root.evaluate((it) => it.client.goOnline());
  await (await carl.open('di')).shows('.own:not(.pending) .body', 'of Carl');
});

test('it waits for a busy tab', async (t) => {
  const { page, chat } = await twoUsers(t, CHAT);
  await chat.entry('ben').waitFor();
  const second = await anotherTab(page);
  await second.entry('ben').waitFor();
  await second.page.evaluate(() => {
    const { postMessage } = BroadcastChannel.prototype;
    BroadcastChannel.prototype.postMessage = function (message) {
      window.answer = () => postMessage.call(this, message);
    };
  });
  await page.clock.install();
  await page.clock.pauseAt(Date.now() + 5000);
  await chat.root.evaluate((it) => void (window.done = it.signOut().then(() => (window.isDone = true))));
  await eventually(() => second.page.evaluate(() => !!window.answer && window.contents()), SIGNED_OUT);
  assert.equal(await page.evaluate(() => window.isDone), undefined);
  await second.page.evaluate(() => window.answer());
  assert(await page.evaluate(() => window.done));
});

test('it reaches other tabs on a page that has no locks', async (t) => {
  const prepare = (page) => page.context().addInitScript(() => delete Navigator.prototype.locks);
  const { page, chat } = await twoUsers(t, CHAT, { prepare });
  const second = await anotherTab(page);
  for (const screen of [chat, second]) await screen.entry('ben').waitFor();
  await signOut(chat.root);
  await eventually(() => contents(second.page), SIGNED_OUT);
});

test('a token that was on its way does not sign the user in again', async (t) => {
  const { app, page, chat, whole } = await twoUsers(t, CHAT);
  await chat.entry('ben').waitFor();
  const release = app.hold();
  await page.evaluate(() => {
    window.mount('tidings-chat', { 'token-url': '/chat-token' });
    window.mount('tidings-chat', { 'token-url': '/chat-token?other' });
  });
  await setTokenFunction(chat);
  await signOut(chat.root);
  const assertUnseen = await watchFor(page, SECRET);
  release();
  await whole.shows('.banner', SIGNED_OUT, SIGNED_OUT, SIGNED_OUT);
  await assertUnseen();
});

test('a kept element does not sign in again with its fixed token, and takes the next user’s', async (t) => {
  const { page, chat, whole } = await twoUsers(
    t,
    `<tidings-chat token="${await tokenFor('ana')}"></tidings-chat>${CHAT}`,
  );
  await whole.shows('h1 bdi', 'ana', 'ana');
  const kept = await chat.root.elementHandle();
  await kept.evaluate((it) => it.remove());
  await signOut(chat.root);
  const assertUnseen = await watchFor(page, SECRET);
  await kept.evaluate((it) => document.querySelector('main').prepend(it));
  await whole.shows('.banner', SIGNED_OUT, SIGNED_OUT);
  await setToken(chat, await tokenFor('carl'));
  await chat.shows('h1 bdi', 'carl');
  await assertUnseen();
});

test('the next user’s token may be set without awaiting the sign-out', async (t) => {
  const { chat } = await twoUsers(t, `<tidings-chat token="${await tokenFor('ana')}"></tidings-chat>`);
  await chat.entry('ben').waitFor();
  await chat.root.evaluate((it, token) => Promise.all([it.signOut(), (it.token = token)]), await tokenFor('carl'));
  await chat.shows('h1 bdi, .connection', 'carl', 'Live');
});

test('a page that has not reached the hub signs its user out', async (t) => {
  const { link, page, chat, id, stored } = await twoUsers(t, CHAT);
  await leaveUnsent(chat, id);
  const second = await anotherTab(page);
  await second.entry('ben').waitFor();
  await leaveUnsent(second, id, 'also unsent');
  const before = await stored(id);
  const reloadWithHub = await reloadWithoutHub(page, link);
  assert.deepEqual(await signOut(chat.root), { shown: SIGNED_OUT, stored: [] });
  assert.equal(await contents(second.page), SIGNED_OUT);
  await reloadWithHub();
  await (await chat.open('ben')).say('after');
  await eventually(() => stored(id), [...before, 'ana: after']);
});

test('it clears a tab that has not reached the hub', async (t) => {
  const { page, chat, id } = await twoUsers(t, CHAT);
  await leaveUnsent(chat, id);
  const second = await page.context().newPage();
  await second.route('**/v1/**', (route) => route.abort());
  await second.goto(page.url());
  await second.evaluate((token) => window.mount('tidings-chat', { token }), await tokenFor('ana'));
  const pending = () =>
    second.locator('tidings-chat').evaluateAll((all) => all.map((it) => it.client?.getSnapshot().pending.size));
  await eventually(pending, [1, 1]);

  assert.deepEqual(await signOut(chat.root), { shown: SIGNED_OUT, stored: [] });
  assert.equal(await contents(second), SIGNED_OUT + SIGNED_OUT);
  assert.deepEqual(await pending(), [0, 0]);
  assert.equal(await second.locator('[token]').count(), 0);
});

test('it spares the next user’s element that mounts meanwhile and still waits for its token', async (t) => {
  const { app, chat, whole } = await twoUsers(t, CHAT);
  await chat.entry('ben').waitFor();
  app.user = 'carl';
  const release = app.hold();
  await chat.root.evaluate((it) => Promise.all([it.signOut(), it.replaceWith(it.cloneNode())]));
  release();
  await whole.shows('h1 bdi, .connection', 'carl', 'Live');
});

test('a guest’s page that has not reached the hub forgets the guest, in every tab', async (t) => {
  const { hub, link, page, chat } = await twoUsers(t, GUEST);
  await chat.shows('.connection', 'Live');
  const guestId = await chat.root.evaluate((it) => it.client.getSnapshot().me.id);
  const { id } = await hub.call(null, 'POST', '/conversations', { memberIds: [guestId, 'help'] });
  await hub.say('help', id, 'your order');
  const second = await anotherTab(page);
  await second.entry('help').waitFor();
  await leaveUnsent(second, id);
  const reloadWithHub = await reloadWithoutHub(page, link);
  assert.deepEqual(await signOut(chat.root), { shown: SIGNED_OUT, stored: [] });
  assert.equal(await contents(second.page), SIGNED_OUT);
  await reloadWithHub();
  await chat.shows('.connection, .entries', 'Live', 'No conversations yet.');
});

test('a popup on a phone says that its user has signed out, and can be closed', async (t) => {
  const { page, chat } = await twoUsers(t, '<tidings-chat token-url="/chat-token" popup sign-out>', PHONE);
  await chat.button('Open the chat, 1 unread').click();
  await chat.choose('Sign out', 'Account');
  await chat.root.getByText(SIGNED_OUT).waitFor();
  await audit(page, 'signed-out-phone');
  await chat.button('Close').click();
  await chat.button('Open the chat').waitFor();
});

test('a ban leaves nothing of the chat in the page', async (t) => {
  const { hub, page, chat } = await twoUsers(t, CHAT);
  await (await chat.open('ben')).button('New conversation').click();
  await hub.call(null, 'PUT', '/users/ana/ban');
  await eventually(() => contents(page), 'You cannot use this chat.');
});
