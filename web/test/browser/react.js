// Tests the element under React in StrictMode, whichever of the two loads first.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { BINARY, tokenFor } from '../../../clients/js/test/support/hub.js';
import { Screen, eventually, test } from '../support/browser.js';
import { startReact } from '../support/react.js';
import { BADGE, SECRET, contents, twoUsers, watchFor } from '../support/users.js';

/** A page that has React, and defines the elements only when `define` is called. */
async function reactApp(t, markup = '') {
  const prepare = (page) => page.route('**/embed.js', (route) => route.abort(), { times: 1 });
  const parts = await twoUsers(t, `${markup}<div id="root"></div>`, { prepare });
  const { page, link } = parts;
  await startReact(page);
  assert.equal(await page.evaluate(() => customElements.get('tidings-chat')), undefined);
  const define = () => page.evaluate((url) => import(`${url}/embed.js?late`).then(() => {}), link.url);
  return { ...parts, define };
}

const renderChat = (page, userId) =>
  page.evaluate((userId) => window.render({ userId, getToken: () => window.getToken() }), userId);

for (const first of ['React', 'embed.js']) {
  test(`the manual’s React recipe serves two users in turn (${first} first)`, async (t) => {
    const { app, page, chat, id, carlsId, stored, openSockets, define } = await reactApp(t);
    if (first === 'embed.js') await define();
    await renderChat(page, 'ana');
    await define();
    await (await chat.open('ben')).field.fill('from Ana');
    await renderChat(page, 'ana');
    await chat.field.press('Enter');
    await eventually(async () => (await stored(id)).at(-1), 'ana: from Ana');
    assert.deepEqual(openSockets(), [true]);

    // The app changes its user without a sign-out.
    app.user = 'carl';
    await renderChat(page, 'carl');
    const assertUnseen = await watchFor(page, 'from Ana');
    await (await chat.open('di')).say('from Carl');
    await eventually(async () => (await stored(carlsId)).at(-1), 'carl: from Carl');
    await eventually(openSockets, [false, true]);
    await assertUnseen();

    await page.evaluate(() => window.signOutOfChat());
    await renderChat(page, 'carl');
    await chat.frames();
    assert.equal(await contents(page), 'You are signed out.');
    await renderChat(page, undefined);
    app.user = 'ana';
    await renderChat(page, 'ana');
    await chat.shows('h1 bdi, .connection', 'ana', 'Live');
    await eventually(openSockets, [false, false, true]);
  });
}

test('the recipe signs out on a page that shows no chat', async (t) => {
  const { page, chat, id, define } = await reactApp(t, BADGE);
  await define();
  await renderChat(page, 'ana');
  await chat.entry('ben').waitFor();
  await chat.root.evaluate((it, id) => (it.client.goOffline(), void it.client.send(id, 'unsent')), id);
  await renderChat(page, undefined);
  const left = () => page.evaluate(() => [window.contents(), localStorage.length]);
  assert.deepEqual(await left(), ['1', 1]);
  await page.evaluate(() => window.signOutOfChat());
  assert.deepEqual(await left(), ['', 0]);
});

for (const mounted of ['tidings-badge', 'nothing', 'a guest’s chat']) {
  test(`the recipe signs out another tenant’s user in every tab, with ${mounted} on its page`, async (t) => {
    const { hub, page, chat, define, openSockets } = await reactApp(t);
    const run = (...words) => execFileSync(BINARY, words, { env: hub.env, encoding: 'utf8' }).trim();
    run('tenant', 'create', 'acme');
    const attributes = { tenant: 'acme', token: run('token', 'ana', '--tenant', 'acme') };
    const mount = (tab, tag, attributes) => tab.evaluate((it) => window.mount(...it), [tag, attributes]);
    await define();
    const second = await page.context().newPage();
    await second.goto(page.url());
    await mount(second, 'tidings-chat', attributes);
    await new Screen(second).shows('h1 bdi, .connection', 'ana', 'Live');
    if (mounted === 'tidings-badge') await mount(page, mounted, attributes);
    if (mounted === 'a guest’s chat') await mount(page, 'tidings-chat', { guest: '' });
    if (mounted === 'a guest’s chat') await chat.shows('.connection', 'Live');
    await eventually(openSockets, mounted === 'nothing' ? [] : [true]);

    assert.equal(await page.evaluate(() => window.signOutOfChat()), true);
    assert.equal(await contents(second), 'You are signed out.');
    for (const tab of [page, second]) assert.equal(await tab.locator('[token]').count(), 0);
    assert.equal(await page.evaluate(() => localStorage.length), 0);
    await eventually(() => openSockets().includes(true), false);
  });
}

test('the recipe forgets a guest whose chat was removed', async (t) => {
  const { page, chat, define } = await reactApp(t, '<tidings-chat guest></tidings-chat>');
  await define();
  await chat.shows('.connection', 'Live');
  await chat.root.evaluate((it) => it.remove());
  const keys = () => page.evaluate(() => Object.keys(localStorage));
  assert.match((await keys()).join(), /^tidings-guest /);
  await page.evaluate(() => window.signOutOfChat());
  assert.deepEqual(await keys(), []);
});

test('the recipe waits for `embed.js`, and says so if that does not load', async (t) => {
  const { page, define } = await reactApp(t);
  await page.clock.install();
  await page.clock.pauseAt(Date.now() + 5000);
  const start = () => page.evaluate(() => void (window.done = window.signOutOfChat()));
  await start();
  await page.clock.runFor(3000);
  assert.equal(await page.evaluate(() => window.done), false);
  await start();
  await define();
  assert.equal(await page.evaluate(() => window.done), true);
});

test('a key for each user is enough with `token-url`', async (t) => {
  const { app, page, chat, define } = await reactApp(t);
  const render = (key) =>
    page.evaluate((key) => window.render({ key, 'token-url': '/chat-token' }, 'tidings-chat'), key);
  await render('ana');
  await define();
  await chat.entry('ben').waitFor();
  app.user = 'carl';
  await render('carl');
  const assertUnseen = await watchFor(page, SECRET);
  await chat.shows('h1 bdi, .entry strong', 'carl', 'di');
  await assertUnseen();
});

test('a token that React rendered as an attribute does not come back', async (t) => {
  const { page, chat, openSockets, define } = await reactApp(t);
  const render = (token) => page.evaluate((token) => window.render({ token }, 'tidings-chat'), token);
  await render(await tokenFor('ana'));
  await define();
  await chat.shows('h1 bdi, .connection', 'ana', 'Live');
  await render(await tokenFor('carl'));
  await chat.shows('h1 bdi, .connection', 'carl', 'Live');
  await render(undefined);
  await eventually(openSockets, [false, false]);
  assert.equal(await contents(page), '');
});

test('the element warns when React has dropped its token function', async (t) => {
  const { page, define } = await reactApp(t);
  await page.evaluate(() => window.render({ token: window.getToken }, 'tidings-chat'));
  await Promise.all([page.waitForEvent('console', (line) => /set `token` through a ref/.test(line.text())), define()]);
});
