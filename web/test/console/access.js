// Tests signing in to the console, its choice of tenant, and what it shows when the hub refuses a call.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { BINARY, Hub, SERVER_KEY, tokenFor } from '../../../clients/js/test/support/hub.js';
import { test } from '../support/browser.js';
import { Desk, OPERATOR, world } from './support.js';

test('the console takes only the server key, names the operator in each call, and stores nothing', async (t) => {
  const { hub } = await world(t);
  const desk = await Desk.open(t, `${hub.url}/console#users?id=ana`);
  const calls = [];
  desk.page.on('request', (call) => call.url().includes('/v1/') && calls.push(call));
  for (const key of ['a-wrong-key', await tokenFor('ana')]) {
    const refusal = await fetch(`${hub.url}/v1/settings`, { headers: { Authorization: `Bearer ${key}` } });
    await desk.signIn(key);
    await desk.shows('[role=alert]', (await refusal.json()).detail);
  }
  await desk.inspect('sign-in');

  await desk.signIn();
  await desk.shows('h1', 'Ana Lima');
  await desk.sees('Market');
  for (const call of calls) {
    assert.equal(decodeURIComponent(call.headers()['x-operator']), OPERATOR);
    assert(!call.url().includes(SERVER_KEY));
  }
  assert.deepEqual(await desk.page.context().storageState({ indexedDB: true }), { cookies: [], origins: [] });
  assert.equal(await desk.page.evaluate(() => sessionStorage.length), 0);
  assert.equal(desk.page.url(), `${hub.url}/console#users?id=ana`);

  await desk.press('Sign out');
  assert.equal(await desk.root.getByLabel('Server key').inputValue(), '');
});

test('under a tenant’s prefix the console runs that tenant, and asks again when its key is rotated', async (t) => {
  const { hub } = await world(t);
  const tenant = (...words) => JSON.parse(execFileSync(BINARY, ['tenant', ...words], { env: hub.env })).serverKey;
  const key = tenant('create', 'shop');
  const desk = await Desk.open(t, `${hub.url}/t/shop/console#users`);
  await desk.signIn(key);
  await desk.sees('No one was found.');
  await desk.shows('.brand bdi', 'shop');
  await desk.follow('Overview');
  await desk.shows('.health .tag', 'Healthy', 'Not used', 'Not used', 'Healthy');

  const next = tenant('rotate', 'shop');
  await desk.root.getByLabel('Server key').waitFor();
  await desk.signIn(next);
  await desk.shows('h1', 'Overview');
});

test('the console works on a node that serves no chat page', async (t) => {
  const { url } = await Hub.start(t, { TIDINGS_WEB: 'off', TIDINGS_CONSOLE: 'on' });
  const desk = await Desk.open(t, `${url}/console/`);
  await desk.signIn();
  await desk.sees('Users online');
});

test('a list that fails says why, and can be tried again', async (t) => {
  const { enter } = await world(t);
  const desk = await enter('reports');
  const problem = { status: 503, json: { code: 'UNAVAILABLE', detail: 'the database is away' } };
  await desk.page.route('**/v1/conversations?*', (route) => route.fulfill(problem), { times: 1 });
  await desk.follow('Conversations');
  await desk.shows('[role=alert]', 'the database is away');
  await desk.press('Try again');
  await desk.shows('li:focus .name', 'Market');
});
