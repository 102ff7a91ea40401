// Tests how the backend sets, inspects and removes a tenant's push providers and their credentials.

import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { Apns, apnsError } from './stand-ins/apns.js';
import { Expo } from './stand-ins/expo.js';
import { Fcm } from './stand-ins/fcm.js';
import { pem } from './stand-ins/jwt.js';
import { all, times } from './support/many.js';
import { onSharedNode } from './support/suite.js';
import { PHONES } from './support/tenant.js';
import { until } from './support/until.js';

const ecKey = (namedCurve) => pem(generateKeyPairSync('ec', { namedCurve }));

onSharedNode('providers', (test) => {
  test('a tenant has one VAPID key, also when many ask for it first', async (hub) => {
    const keys = await Promise.all(times(8, hub.publicKey));
    assert.deepEqual(await hub.call(null, 'GET', '/push/key'), { publicKey: keys[0] });
    assert.equal(new Set(keys).size, 1);
    assert.match(keys[0], /^B[\w-]{86}$/);
    await all(['PUT', 'DELETE'], (method) =>
      assert.rejects(hub.call(null, method, '/push/providers/webpush', {}), { status: 400 }),
    );
  });

  test("pushContact is the token's sub, and settings are checked", async (hub) => {
    const device = await hub.device('ben');
    const contacts = [(await hub.set({})).pushContact, 'mailto:ops@chat.example', 'https://chat.example/contact'];
    for (const pushContact of contacts) {
      await hub.set({ pushContact });
      assert.equal((await hub.assertQuiet(device))[0].claims.sub, pushContact);
    }
    const refused = {
      pushContact: [
        '',
        'ops@chat.example',
        'mailto:ops@localhost',
        'mailto:ops@mac.LOCAL',
        'https://localhost:8080/',
        'http://chat.example',
      ],
      pushDelaySeconds: [-1, 3601, 1.5, '3'],
      pushPreview: ['no'],
    };
    for (const [name, values] of Object.entries(refused)) {
      await all(values, (value) => assert.rejects(hub.set({ [name]: value }), { status: 400 }, `${name}: ${value}`));
    }
  });

  for (const name of PHONES) {
    test(`${name} is set, shows its health and no credentials, and is removed`, async (hub) => {
      await assert.rejects(hub.health(name), { status: 404 });
      const [device, browser] = await hub.devicesAt('ben', [name, 'webpush']);
      const { credentials } = await hub.provider(name);
      const { setAt, ...fresh } = await hub.setProvider(name, credentials);
      assert.deepEqual(fresh, { name, healthy: true, lastDeliveredAt: null, lastError: null, lastErrorAt: null });
      assert.deepEqual(await hub.health(name), { setAt, ...fresh });
      assert.deepEqual(
        (await hub.list(null, '/push/providers')).map((it) => it.name),
        [name, 'webpush'],
      );

      device.answers.push({ status: 500, body: 'Out of order' });
      await hub.testPush('ben');
      const { healthy, lastError } = await hub.health(name);
      assert.deepEqual([healthy, lastError], [false, '500 Out of order']);
      await hub.tell('ben');
      await until(async () => (await hub.health(name)).healthy);

      await hub.call(null, 'DELETE', `/push/providers/${name}`);
      await assert.rejects(hub.health(name), { status: 404 });
      const results = Object.fromEntries((await hub.testPush('ben')).map((it) => [it.deviceId, it.result]));
      assert.deepEqual(results, { [device.id]: 'refused', [browser.id]: 'delivered' });
      assert.equal(device.attempts.length, 2);
    });
  }

  test('only the backend manages providers and sends a test push', async (hub) => {
    const { credentials } = await hub.provider('expo');
    const calls = [
      ['PUT', '/push/providers/expo', credentials],
      ['GET', '/push/providers/expo'],
      ['DELETE', '/push/providers/expo'],
      ['GET', '/push/providers'],
      ['POST', '/users/ben/test-push'],
    ];
    await all(calls, (call) => assert.rejects(hub.call('ben', ...call), { status: 403 }));
  });

  test('bad credentials are refused, are not quoted, and leave the good ones in place', async (hub) => {
    const devices = await hub.devicesAt('ben', PHONES);
    const [p256, rsa] = [ecKey('P-256'), (await hub.provider('fcm')).credentials.private_key];
    const cases = {
      apns: {
        key: [undefined, '', 'text', p256.slice(0, 120), rsa, ecKey('P-384')],
        keyId: [undefined, '', 'KEY 1'],
        teamId: [undefined, ''],
        topic: [undefined, '', 'com.example\nchat'],
      },
      fcm: { private_key: [undefined, 'text', p256], project_id: [undefined, '', 'a/../b'], client_email: [undefined] },
      expo: { accessToken: ['', 'two\nlines', 7] },
    };
    for (const [name, fields] of Object.entries(cases)) {
      const { credentials } = await hub.provider(name);
      for (const [field, values] of Object.entries(fields)) {
        const refusal = { status: 400, detail: new RegExp(`^(?!.*BEGIN).*${field}`) };
        const set = (value) => hub.setProvider(name, { ...credentials, [field]: value });
        await all(values, (value) => assert.rejects(set(value), refusal, `${field}: ${value}`));
      }
    }
    await hub.assertQuiet(...devices);
  });

  test('an account that Google refuses is refused in its words, and one that it cannot check is kept', async (hub) => {
    const google = await hub.standIn(Fcm);
    google.tokenAnswer = { status: 400, body: { error: 'invalid_grant', error_description: 'Account not found' } };
    await assert.rejects(hub.setProvider('fcm', google.credentials), { status: 400, detail: /Account not found/ });
    await assert.rejects(hub.health('fcm'), { status: 404 });

    google.tokenAnswer = { status: 503 };
    await hub.setProvider('fcm', google.credentials);
    const device = await hub.device('ben', google);
    await hub.tell('ben');
    await until(async () => (await hub.health('fcm')).lastError?.startsWith('503'));
    google.tokenAnswer = undefined;
    await device.expect();
  });

  for (const [name, Kind, field, wrong] of [
    ['apns', Apns, 'key', ecKey('P-256')],
    ['expo', Expo, 'accessToken', 'wrong'],
  ]) {
    test(`${name}: a push waits for credentials that work`, async (hub) => {
      const standIn = await hub.standIn(Kind);
      await hub.setProvider(name, { ...standIn.credentials, [field]: wrong });
      const device = await hub.device('ben', standIn);
      await hub.tell('ben', 'Kept');
      assert.match(await until(async () => (await hub.health(name)).lastError), /InvalidProviderToken|UNAUTHORIZED/);
      await hub.setProvider(name, standIn.credentials);
      await device.expect({ body: 'Kept' });
      assert.ok(standIn.faults.splice(0).length > 0);
    });
  }

  test("Apple's and Google's tokens are reused, and replaced when they are refused", async (hub) => {
    const devices = await hub.devicesAt('ben', ['apns', 'apns', 'apns', 'fcm', 'fcm', 'fcm']);
    const [apple, google] = await all(['apns', 'fcm'], (name) => hub.provider(name));
    await hub.assertQuiet(...devices);
    const bought = google.tokens.length;
    await hub.assertQuiet(...devices);
    assert.deepEqual([apple.tokens.size, google.tokens.length], [1, bought]);

    [apple.expired, google.revoked] = [new Set(apple.tokens), new Set(google.tokens)];
    await hub.assertQuiet(...devices);
    assert.deepEqual([apple.tokens.size, google.tokens.length], [2, bought + 1]);
  });

  test("Google's token is not used beyond its life", async (hub) => {
    (await hub.provider('fcm')).tokenSeconds = 1;
    const device = await hub.device('ben', 'fcm');
    await hub.assertQuiet(device);
    await hub.set({ pushDelaySeconds: 1 });
    await hub.assertQuiet(device);
    assert.notEqual(...device.attempts.map(({ call }) => call.headers.authorization));
  });

  test("a test push gives each device's result in the provider's words", async (hub) => {
    await hub.withinDelay(async () => {
      await hub.prefer('ben', (await hub.tell('ben')).conversationId, { notify: 'none' });
    });
    const [good, [wrong, gone]] = [await hub.devicesAt('ben'), await hub.devicesAt('ben', ['apns', 'webpush'])];
    wrong.answers.push(apnsError(400, 'BadDeviceToken'));
    gone.answers.push({ status: 410, body: 'push subscription has unsubscribed\nor expired.' });
    const results = await hub.testPush('ben');
    const of = ({ id }) => results.find(({ deviceId }) => deviceId === id);
    const words = (device) => [of(device).result, of(device).status, of(device).detail];

    for (const device of good)
      assert.deepEqual([of(device).provider, of(device).result], [device.provider, 'delivered']);
    await all(good, (device) => device.expect({ isAlert: true, badge: 1 }));
    assert.deepEqual(words(wrong), ['disabled', 400, '{"reason":"BadDeviceToken"}']);
    assert.deepEqual(words(gone), ['gone', 410, 'push subscription has unsubscribed or expired.']);
    assert.equal(await hub.listed(gone), undefined);

    await hub.testPush('ben');
    assert.equal((await hub.listed(wrong)).state, 'active');
    await hub.call(null, 'PUT', '/users/ben/ban');
    await assert.rejects(hub.testPush('ben'), { status: 409 });
  });
});
