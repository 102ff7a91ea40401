// Tests how the client registers devices for push notifications, and turns Web Push on and off.

import assert from 'node:assert/strict';
import { createECDH, randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { world } from './support/world.js';

const serviceWorker = 'https://app.example/chat/worker.js';

/** Stands in for a browser's push API, whose real one would call its maker's service. Nothing is pushed. */
function pushApi(t) {
  const state = { permission: 'granted', subscription: null, registrations: [] };
  const subscribe = async ({ applicationServerKey }) => {
    assert.ok(state.registrations[0].active && !state.subscription);
    const keys = {
      p256dh: createECDH('prime256v1').generateKeys('base64url'),
      auth: randomBytes(16).toString('base64url'),
    };
    const endpoint = `http://127.0.0.1:1/${crypto.randomUUID()}`;
    return (state.subscription = {
      options: { applicationServerKey: applicationServerKey.buffer },
      toJSON: () => ({ endpoint, expirationTime: null, keys }),
      unsubscribe: async () => (state.subscription = null),
    });
  };
  const register = async (scriptURL) => {
    const installing = Object.assign(new EventTarget(), { scriptURL });
    const registration = { installing, pushManager: { subscribe, getSubscription: async () => state.subscription } };
    setImmediate(() => (registration.active = installing).dispatchEvent(new Event('statechange')));
    state.registrations.push(registration);
    return registration;
  };
  const globals = {
    PushManager: class {},
    Notification: { requestPermission: async () => state.permission },
    navigator: { serviceWorker: { register, getRegistrations: async () => state.registrations } },
  };
  for (const [name, value] of Object.entries(globals)) {
    Object.defineProperty(globalThis, name, { value, configurable: true });
    t.after(() => delete globalThis[name]);
  }
  return state;
}

const idsOf = async (client) => (await client.devices()).items.map(({ id }) => id);

test('registers, lists and removes a phone', async (t) => {
  const ana = await (await world(t)).join('ana');
  const { id, provider } = await ana.registerDevice({ provider: 'expo', token: 'ExponentPushToken[abc]' });
  assert.deepEqual([provider, await idsOf(ana)], ['expo', [id]]);
  await ana.removeDevice(id);
  assert.deepEqual(await idsOf(ana), []);
  await assert.rejects(ana.enableWebPush({ serviceWorker }), { code: 'PUSH_UNSUPPORTED' });
});

test("Web Push is turned on in one call, follows the hub's key, and is turned off", async (t) => {
  const { hub, join } = await world(t, { TIDINGS_PUSH_ALLOW_PRIVATE: 'true' });
  const [ana, browser] = [await join('ana'), pushApi(t)];
  browser.permission = 'denied';
  await assert.rejects(ana.enableWebPush({ serviceWorker }), { code: 'PUSH_DENIED' });
  await ana.disableWebPush({ serviceWorker });
  assert.deepEqual(browser.registrations, []);

  browser.permission = 'granted';
  const { id } = await ana.enableWebPush({ serviceWorker });
  const { publicKey } = await hub.call('ana', 'GET', '/push/key');
  assert.equal(Buffer.from(browser.subscription.options.applicationServerKey).toString('base64url'), publicKey);
  assert.equal((await ana.enableWebPush({ serviceWorker: browser.registrations[0] })).id, id);

  browser.subscription.options.applicationServerKey = new ArrayBuffer(65);
  assert.notEqual((await ana.enableWebPush({ serviceWorker })).id, id);
  await ana.disableWebPush({ serviceWorker });
  assert.deepEqual([browser.subscription, await idsOf(ana)], [null, [id]]);
});
