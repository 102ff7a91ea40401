// Tests the console's settings for webhooks, the message check and push providers.

import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { eventually, test } from '../support/browser.js';
import { MARKUP, standIn, world } from './support.js';

const privateKey = (...kind) => generateKeyPairSync(...kind).privateKey.export({ type: 'pkcs8', format: 'pem' });

async function takeSecret(desk) {
  assert.match(await desk.dialog.getByLabel('Secret').inputValue(), /^whsec_/);
  await desk.agree('Close');
}

test('a webhook is added, shows its last error, and is skipped, retried, edited and deleted', async (t) => {
  const { hub, backend, id, enter } = await world(t);
  const endpoint = await standIn(t, 500, MARKUP);
  const desk = await enter('settings');
  const panel = desk.panel('Webhooks');
  await desk.press('Add a webhook');
  await desk.fill({ Address: endpoint.url }, desk.dialog);
  await desk.dialog.getByLabel('report.created').check();
  await desk.inspect('webhook-form');
  await desk.agree('Save');
  await takeSecret(desk);

  for (const body of ['Poison', 'Fine']) await hub.say('ana', id, body);
  await desk.sees(MARKUP, panel);
  await desk.sees('Longest wait', panel);
  await desk.inspect('settings');
  await desk.press('Skip');
  await desk.agree('Skip');
  await eventually(() => endpoint.bodies.at(-1).includes('Fine'), true);
  await desk.press('Retry');
  await desk.sees('It is trying again.');
  endpoint.status = 200;
  await desk.sees('Healthy', panel);
  await desk.sees('Last skip', panel);

  await desk.press('Edit', panel);
  await desk.fill({ Address: `${endpoint.url}/new` }, desk.dialog);
  await desk.dialog.getByLabel('Requests at once').fill('16');
  await desk.agree('Save');
  const [{ url, events, concurrency }] = (await backend('GET', '/webhooks')).items;
  assert.deepEqual([url, events], [`${endpoint.url}/new`, ['message.new', 'report.created']]);
  assert.equal(concurrency, 16);
  await desk.press('Delete', panel);
  await desk.agree('Delete');
  await desk.sees('No webhooks.');
});

test('the message check is set up and removed', async (t) => {
  const { backend, enter } = await world(t);
  const { url } = await standIn(t, 200, { action: 'allow' });
  const desk = await enter('settings');
  await desk.press('Set up', desk.panel('Message check'));
  await desk.fill({ Address: `${url}/`, Timeout: '500' }, desk.dialog);
  await desk.dialog.getByLabel('Without an answer').selectOption('refuse');
  await desk.agree('Save');
  await takeSecret(desk);
  assert.deepEqual(await backend('GET', '/message-check'), { url: `${url}/`, timeoutMs: 500, onFailure: 'refuse' });
  await desk.press('Remove');
  await desk.agree('Remove');
  await assert.rejects(backend('GET', '/message-check'), { code: 'NOT_FOUND' });
});

test('each push provider takes its credentials, and can be removed', async (t) => {
  const { enter } = await world(t);
  const { url } = await standIn(t, 200, { access_token: 'granted', expires_in: 3600 });
  const desk = await enter('settings');
  // The forms have no field for an endpoint, and no test may reach a real provider.
  await desk.page.route('**/v1/push/providers/*', (route) =>
    route.continue({ postData: { ...route.request().postDataJSON(), endpoint: url } }),
  );
  const row = (name) => desk.panel('Push providers').locator('li', { hasText: name });
  const setUp = async (name, values) => {
    await desk.press('Set up', row(name));
    await desk.fill(values, desk.dialog);
  };

  await setUp('Apple', {
    '.p8': 'no key',
    'Key id': 'ABCDE12345',
    'Team id': 'TEAM123456',
    'Bundle id': 'com.example',
  });
  await desk.confirm('Save');
  await desk.sees(/^key: /, desk.dialog.getByRole('alert'));
  await desk.fill({ '.p8': privateKey('ec', { namedCurve: 'P-256' }) }, desk.dialog);
  await desk.agree('Save');
  const account = { project_id: 'shop', client_email: 'push@example.com', token_uri: url };
  const private_key = privateKey('rsa', { modulusLength: 2048 });
  await setUp('Firebase', { 'Service account': JSON.stringify({ ...account, private_key }) });
  await desk.agree('Save');
  await setUp('Expo', {});
  await desk.agree('Save');
  await desk.shows('h3 + .tag', ...Array(4).fill('Healthy'));

  await desk.press('Remove', row('Apple'));
  await desk.agree('Remove');
  await desk.sees('Not set', row('Apple'));
});
