// Tests what happens when the app's session passes from Ana to Carl, and nobody tells the elements.

import assert from 'node:assert/strict';
import { byUid, tokenFor, uidTokenFor } from '../../../clients/js/test/support/hub.js';
import { audit, eventually, test } from '../support/browser.js';
import { BADGE, CHAT, SECRET, contents, setToken, twoUsers, watchFor } from '../support/users.js';

const SOURCES = {
  'token-url': (page, tag) => page.evaluate((tag) => window.mount(tag, { 'token-url': '/chat-token' }), tag),
  'token function': (page, tag) => page.evaluate((tag) => window.mount(tag, {}, { token: window.getToken }), tag),
};
const mountChat = (page) => SOURCES['token-url'](page, 'tidings-chat');

for (const [source, mount] of Object.entries(SOURCES)) {
  test(`a chat that mounts beside the last user’s badge is the next user’s (${source})`, async (t) => {
    const { app, page, chat, whole, carlsId, stored, openSockets } = await twoUsers(t, '');
    await mount(page, 'tidings-badge');
    await whole.shows('tidings-badge .badge', '1');
    await eventually(openSockets, [true]);
    const assertUnseen = await watchFor(page, SECRET);
    app.user = 'carl';
    const release = app.hold();
    await mount(page, 'tidings-chat');
    await chat.shows('.banner', 'Checking who is signed in…');
    assert.equal(await chat.root.evaluate((it) => it.client), undefined);
    await audit(page, 'checking');
    release();
    await whole.shows('tidings-badge .badge', '2');
    await (await chat.open('di')).say('Hello');
    await eventually(async () => (await stored(carlsId)).at(-1), 'carl: Hello');
    await eventually(openSockets, [false, true]);
    await assertUnseen();
  });
}

for (const order of ['replaceWith', 'after']) {
  test(`a chat that takes the place of the last user’s is the next user’s (${order})`, async (t) => {
    const { app, page, chat, openSockets } = await twoUsers(t, CHAT);
    await chat.shows('.connection', 'Live');
    app.user = 'carl';
    await chat.root.evaluate((old, order) => {
      old[order](old.cloneNode());
      old.remove();
    }, order);
    const assertUnseen = await watchFor(page, SECRET);
    await chat.shows('h1 bdi, .entry strong', 'carl', 'di');
    await eventually(openSockets, [false, true]);
    await assertUnseen();
  });
}

test('a later chat of the same user joins the connection, and tells the app of its client', async (t) => {
  const { app, page, chat, whole, openSockets } = await twoUsers(t, BADGE);
  await whole.shows('tidings-badge .badge', '1');
  app.tokenFor = (user) => tokenFor(user, { session: 'another' });
  await page.evaluate(() => addEventListener('tidings-client', ({ target }) => (window.announced = target.client)));
  await mountChat(page);
  await chat.shows('h1 bdi, .connection', 'ana', 'Live');
  assert(await page.evaluate(() => window.announced === document.querySelector('tidings-badge').client));
  assert.deepEqual(openSockets(), [true]);
});

test('a chat that mounts while nobody is signed in ends the badge’s connection, and both follow the next sign-in', async (t) => {
  const { app, page, chat, whole, openSockets } = await twoUsers(t, BADGE);
  await whole.shows('tidings-badge .badge', '1');
  const assertUnseen = await watchFor(page, SECRET);
  app.user = undefined;
  await mountChat(page);
  await chat.shows('.banner', 'The chat cannot confirm who you are. It keeps trying. If this lasts, sign in again.');
  await whole.shows('tidings-badge .badge');
  await eventually(openSockets, [false]);
  app.user = 'carl';
  await chat.shows('h1 bdi, .entry strong', 'carl', 'di');
  await whole.shows('tidings-badge .badge', '2');
  await eventually(openSockets, [false, true]);
  await assertUnseen();
});

test('a chat loses its connection when another element’s token is refused, and its draft returns', async (t) => {
  const { app, page, chat, openSockets } = await twoUsers(t, CHAT);
  await (await chat.open('ben')).field.fill('a draft');
  await eventually(openSockets, [true]);
  app.tokenFor = (user) => tokenFor(user, { seconds: -60, session: 'ended' });
  await SOURCES['token-url'](page, 'tidings-badge');
  await eventually(() => openSockets()[0], false);
  assert.doesNotMatch(await contents(page), /Ana|draft/);
  app.tokenFor = tokenFor;
  await chat.open('ben');
  assert.equal(await chat.field.inputValue(), 'a draft');
});

test('a slow answer for the last user does not reach the next user’s chat', async (t) => {
  const { app, page, chat, whole } = await twoUsers(t, '');
  const assertUnseen = await watchFor(page, SECRET);
  const release = app.hold();
  const asked = new Promise((resolve) => (app.tokenFor = (user) => (resolve(), tokenFor(user))));
  await SOURCES['token-url'](page, 'tidings-badge');
  await asked;
  app.user = 'carl';
  await mountChat(page);
  await chat.shows('.banner', 'Checking who is signed in…');
  release();
  await chat.shows('h1 bdi, .entry strong', 'carl', 'di');
  await whole.shows('tidings-badge .badge', '2');
  await assertUnseen();
});

test('the elements change to the next user when the route answers a renewal for them', async (t) => {
  const prepare = (_, { app }) => (app.tokenFor = (user) => tokenFor(user, { seconds: user === 'ana' ? 4 : 3600 }));
  const { app, page, chat, whole } = await twoUsers(t, BADGE + CHAT, { prepare });
  await (await chat.open('ben')).field.fill('a draft of Ana’s');
  app.user = 'carl';
  await chat.shows('h1 bdi, .entry strong', 'carl', 'di');
  await whole.shows('tidings-badge .badge', '2');
  assert.doesNotMatch(await contents(page), /Ana/);
});

test('a token attribute is no fallback once the property has been set', async (t) => {
  const { page, chat, openSockets } = await twoUsers(t, `<tidings-chat token="${await tokenFor('ana')}">`);
  await chat.shows('h1 bdi, .connection', 'ana', 'Live');
  await setToken(chat, await tokenFor('carl'));
  await chat.shows('h1 bdi, .connection', 'carl', 'Live');
  await setToken(chat, undefined);
  await eventually(openSockets, [false, false]);
  await chat.root.evaluate((it) => it.after(it.cloneNode()));
  await chat.frames();
  assert.equal(await contents(page), '');
  await chat.root.evaluate((it, token) => it.setAttribute('token', token), await tokenFor('di'));
  await chat.shows('h1 bdi', 'di');
});

test('the hub says whose a token is, whatever its `sub` is', async (t) => {
  const prepare = async (page, { app, link }) => {
    app.tokenFor = uidTokenFor;
    link.upgrades = 'refuse';
    await page.route('**/v1/**', async (route) => {
      await route.continue({ headers: await byUid(route.request().headers()) });
    });
  };
  const { app, page, chat, whole } = await twoUsers(t, BADGE, { prepare });
  await whole.shows('tidings-badge .badge', '1');
  app.user = 'carl';
  await mountChat(page);
  await chat.shows('h1 bdi, .entry strong', 'carl', 'di');

  await (await chat.open('di')).field.fill('a draft');
  const client = await chat.root.evaluateHandle((it) => it.client);
  await setToken(chat, await uidTokenFor('carl', 'another sub'));
  await chat.field.press('Enter');
  await chat.shows('.own:not(.pending) .body', 'a draft');
  assert(await chat.root.evaluate((it, client) => it.client === client, client));
  await setToken(chat, await uidTokenFor('ana', 'another sub'));
  await chat.shows('h1 bdi, .entry strong', 'ana', 'ben');
});
