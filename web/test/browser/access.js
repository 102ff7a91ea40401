// Tests signing in to the built-in page, and using it by keyboard alone and on a phone.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { BINARY, tokenFor } from '../../../clients/js/test/support/hub.js';
import { PHONE, Screen, eventually, visit, test, world } from '../support/browser.js';

test('the page asks for a token, explains a refusal, and forgets it at sign-out', async (t) => {
  const { hub } = await world(t);
  const ana = new Screen(await visit(t, hub.url));
  const enter = async (token) => {
    await ana.root.getByLabel('Token').fill(token);
    await ana.button('Open my inbox').click();
  };
  await enter(await tokenFor('ana', { seconds: -60 }));
  await ana.root.getByRole('alert').getByText('expired').waitFor();
  await enter(await tokenFor('ana'));
  await ana.entry('ben').waitFor();
  await ana.page.reload();
  await ana.choose('Sign out', 'Account');
  await ana.root.getByLabel('Token').waitFor();
  assert.equal(await ana.page.evaluate(() => sessionStorage.length), 0);
});

test('under a tenant’s prefix the page talks to that tenant', async (t) => {
  const { hub } = await world(t);
  const run = (...words) => execFileSync(BINARY, words, { env: hub.env, encoding: 'utf8' }).trim();
  run('tenant', 'create', 'shop');
  const ana = new Screen(await visit(t, `${hub.url}/t/shop#token=${run('token', 'ana', '--tenant', 'shop')}`));
  await ana.shows('.entries', 'No conversations yet.');
  await ana.shows('.connection', 'Live');
  assert.equal(ana.page.url(), `${hub.url}/t/shop/`);
});

test('the keyboard alone opens, writes, edits, reacts and leaves', async (t) => {
  const { enter } = await world(t);
  const ana = await enter('ana');
  const { keyboard } = ana.page;
  const press = async (...keys) => {
    for (const key of keys) await keyboard.press(key);
  };
  await ana.entry('ben').waitFor();
  await press('Tab', 'Tab', 'Tab', 'ArrowDown', 'Enter');
  await ana.root.locator('textarea:focus').waitFor();
  await press('a', 'Shift+Enter', 'b', 'Enter');
  await ana.shows('.message:not(.pending) .body', 'a\nb');
  await press('ArrowUp', 'c', 'Enter');
  await ana.shows('.body', 'a\nbc');
  await ana.shows('.context');
  await press('Shift+Tab', 'Shift+Tab', 'ArrowUp', 'Tab', 'Enter', 'ArrowRight', 'Enter');
  await ana.shows('.reactions button', '❤️1');
  await press('Escape');
  await ana.shows('h2, .entry:focus strong', 'ben');
  await ana.field.waitFor({ state: 'detached' });
});

test('a phone shows one pane at a time, in the dark and with right-to-left text', async (t) => {
  const { hub, id, enter } = await world(t);
  for (const body of ['w'.repeat(300), 'مرحبًا!']) await hub.say('ben', id, body);
  const ana = await (await enter('ana', { ...PHONE, colorScheme: 'dark' })).open('ben');
  const style = (locator, name) => locator.evaluate((element, name) => getComputedStyle(element)[name], name);
  assert.equal(await style(ana.message('مرحبًا').locator('.body'), 'direction'), 'rtl');
  assert.equal(await ana.entry('ben').isVisible(), false);
  const { x, width } = await ana.message('www').locator('.body').boundingBox();
  assert(x + width < PHONE.viewport.width);
  const brightness = async () => Number((await style(ana.root, 'backgroundColor')).match(/\d+/)[0]);
  assert((await brightness()) < 50);
  await ana.page.emulateMedia({ colorScheme: 'light' });
  assert((await brightness()) > 200);

  await ana.message('مرحبًا').locator('.bubble').tap();
  await ana.button('Reply').tap();
  await ana.shows('.context strong', 'Replying to ben');
  await ana.button('Back to the inbox').tap();
  await eventually(() => ana.entry('ben').isVisible(), true);
});
