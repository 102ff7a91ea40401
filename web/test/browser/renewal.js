// Tests what happens when the app gives an element another token while Ana's conversation is open.

import assert from 'node:assert/strict';
import { tokenFor } from '../../../clients/js/test/support/hub.js';
import { eventually, many, test } from '../support/browser.js';
import { BADGE, CHAT, SECRET, contents, setToken, setTokenFunction, twoUsers, watchFor } from '../support/users.js';

const CHECKING = 'Checking who is signed in…';
const UNCONFIRMED = 'The chat cannot confirm who you are. It keeps trying. If this lasts, sign in again.';

/** The page's clock is the test's, so that no result depends on how fast the hub answers. */
async function anaWriting(t, markup = `<tidings-badge></tidings-badge>${CHAT}`) {
  const parts = await twoUsers(t, markup, { prepare: (page) => page.clock.install() });
  const { page, chat } = parts;
  await chat.shows('.connection', 'Live');
  await (await chat.open('ben')).field.fill('a draft');
  await chat.shows('.body, .badge', SECRET);
  await parts.whole.shows('.badge');
  const stopClock = async () => page.clock.pauseAt((await page.evaluate(() => Date.now())) + 2000);
  return { ...parts, stopClock };
}

test('nothing is read or sent as the old user while a token route hangs, and the wait ends', async (t) => {
  const { hub, app, page, chat, id, stored, openSockets, stopClock } = await anaWriting(t);
  await stopClock();
  const before = await contents(page);
  app.user = 'carl';
  const release = app.hold();
  await setTokenFunction(chat);
  await chat.field.press('Enter');
  await chat.root.evaluate((it, id) => {
    window.old = it.client;
    window.old.send(id, 'from the app');
    window.old.updateMe(id, { pinned: true }).catch(() => {});
  }, id);
  await hub.say('ben', id, 'later');
  await eventually(() => page.evaluate(() => window.old.getSnapshot().unread.total), 1);
  await page.clock.runFor(400);
  assert.equal(await contents(page), before);

  await page.clock.runFor(200);
  assert.equal(await contents(page), CHECKING);
  assert.equal(await chat.root.evaluate((it) => it.client), undefined);
  await page.clock.runFor(10_000);
  await eventually(openSockets, [false]);
  const assertUnseen = await watchFor(page, 'a draft');
  await page.clock.runFor(10_000);
  await page.clock.resume();
  await chat.shows('.banner', UNCONFIRMED);
  release();
  await (await chat.open('di')).shows('h1 bdi', 'carl');
  await assertUnseen();
  assert.deepEqual(await stored(id), [`ben: ${SECRET}`, 'ben: later']);
  const { me } = await hub.call('ana', 'GET', `/conversations/${id}`);
  assert.deepEqual([me.pinned, me.unreadCount], [false, 1]);
  assert.deepEqual(await page.evaluate(() => Object.keys(localStorage)), []);
});

test('a renewal for the same user changes nothing on the screen, and a double Enter in it sends once', async (t) => {
  const { app, page, chat, id, stored, openSockets, stopClock } = await anaWriting(t);
  await stopClock();
  const field = await chat.field.elementHandle();
  await chat.root.evaluate((it) => {
    window.swaps = 0;
    new MutationObserver(() => window.swaps++).observe(it.shadowRoot, { childList: true });
  });
  app.tokenFor = (user) => tokenFor(user, { session: 'another' });
  const release = app.hold();
  await setTokenFunction(chat);
  await page.keyboard.type(', and more');
  for (const key of ['Enter', 'Enter']) await page.keyboard.press(key);
  await page.clock.runFor(400);
  assert.equal(await field.inputValue(), 'a draft, and more');
  // This call waits for the check, as all do.
  const confirmed = chat.root.evaluate((it) => it.client.getUsers(['ben']).then(() => {}));
  release();
  await confirmed;
  await page.clock.resume();
  await chat.shows('.own:not(.pending) .body', 'a draft, and more');
  assert.deepEqual(await stored(id), [`ben: ${SECRET}`, 'ana: a draft, and more']);
  assert.deepEqual(await field.evaluate((it) => [it.matches(':focus'), window.swaps]), [true, 0]);
  assert.deepEqual(openSockets(), [true]);
});

test('a slow renewal for the same user brings back the draft, the place and the dialog', async (t) => {
  const { hub, app, page, chat, id, openSockets } = await anaWriting(t);
  await many(30, (index) => hub.say('ben', id, `line ${index}`));
  await eventually(() => chat.root.locator('.message').count(), 31);
  await chat.scrollTo(0.3);
  await chat.frames();
  const top = () => chat.root.locator('.scroller').evaluate((it) => it.scrollTop);
  const before = await top();
  await chat.button('New conversation').click();
  const release = app.hold();
  await setTokenFunction(chat);
  await eventually(() => contents(page), CHECKING);
  release();
  await chat.root.locator('dialog:modal :focus').waitFor();
  await chat.frames();
  assert.deepEqual([await chat.root.locator('textarea').inputValue(), await top()], ['a draft', before]);
  assert.deepEqual(openSockets(), [true]);
});

test('a draft returns with its user after renewals that failed', async (t) => {
  const { app, page, chat } = await anaWriting(t);
  app.user = undefined;
  await setTokenFunction(chat);
  await chat.shows('.banner', UNCONFIRMED);
  assert.doesNotMatch(await contents(page), /Ana|draft/);
  await setToken(chat, await tokenFor('ana', { seconds: -60 }));
  await setToken(chat, await tokenFor('ana'));
  await chat.open('ben');
  assert.equal(await chat.field.inputValue(), 'a draft');
});

test('the last of several tokens counts, whichever answer comes last', async (t) => {
  const { app, chat, openSockets } = await anaWriting(t);
  const release = app.hold();
  await chat.root.evaluate((it) => void (it.token = () => (window.slow = window.getToken())));
  await setToken(chat, await tokenFor('carl'));
  await chat.shows('h1 bdi, .connection', 'carl', 'Live');
  release();
  await chat.page.evaluate(() => window.slow);
  await chat.frames();
  await chat.shows('h1 bdi, .connection', 'carl', 'Live');
  await eventually(openSockets, [false, true]);
});

test('elements that get the next user’s token together share one connection again', async (t) => {
  const { page, whole, openSockets } = await twoUsers(t, BADGE + CHAT);
  await whole.shows('.connection', 'Live');
  await page.evaluate(
    (token) => {
      for (const element of document.querySelectorAll('[token-url]')) element.token = token;
    },
    await tokenFor('carl'),
  );
  await whole.shows('h1 bdi, .connection', 'carl', 'Live');
  await whole.shows('tidings-badge .badge', '2');
  const clients = await page.locator('[token-url]').evaluateAll((all) => new Set(all.map((it) => it.client)).size);
  assert.equal(clients, 1);
  await eventually(openSockets, [false, true]);
});

test('an expired token shows no one’s chat and says why, and a fresh one mends it', async (t) => {
  const { page, chat } = await anaWriting(t);
  await setToken(chat, await tokenFor('carl', { seconds: -60 }));
  await chat.shows('.banner', UNCONFIRMED);
  assert.doesNotMatch(await contents(page), /Ana|draft/);
  await setToken(chat, await tokenFor('carl'));
  await chat.shows('h1 bdi, .banner', '', 'carl');
});

test('without the hub, a renewal with the same claims keeps the chat, and any other token ends it', async (t) => {
  const { hub, page, chat } = await anaWriting(t);
  await hub.kill();
  await setToken(chat, await tokenFor('ana'));
  await page.clock.runFor(11_000);
  assert.deepEqual([await chat.field.inputValue(), await chat.message(SECRET).isVisible()], ['a draft', true]);
  await setToken(chat, await tokenFor('carl'));
  await chat.shows('.banner', 'The chat cannot be reached. It keeps trying.');
  assert.doesNotMatch(await contents(page), /Ana|draft/);
});
