// Tests how devices are registered, listed, moved to another user and removed.

import assert from 'node:assert/strict';
import { all, times } from './support/many.js';
import { onSharedNode } from './support/suite.js';
import { PROVIDERS, Tenant } from './support/tenant.js';

const idsOf = (devices) => devices.map(({ id }) => id).sort();

onSharedNode('devices', (test) => {
  for (const provider of PROVIDERS) {
    test(`${provider}: a device is registered once, listed without its token, and removed`, async (hub) => {
      const [device, kept] = await hub.devicesAt('ben', [provider, provider]);
      const { registeredAt, ...again } = await hub.register('ben', device.address);
      assert.ok(Date.parse(registeredAt));
      const history = { lastDeliveredAt: null, lastError: null, lastErrorAt: null };
      const environment = provider === 'apns' ? 'sandbox' : null;
      assert.deepEqual(again, { id: device.id, provider, state: 'active', environment, ...history });
      assert.deepEqual(await hub.listed(device), { registeredAt, ...again });
      assert.deepEqual(await hub.devices('cleo'), []);

      const remove = (user) => hub.call(user, 'DELETE', `/devices/${device.id}`);
      await assert.rejects(remove('cleo'), { status: 404 });
      await remove('ben');
      await assert.rejects(remove('ben'), { status: 404 });
      assert.deepEqual(await hub.deviceIds('ben'), [kept.id]);
      await hub.assertQuiet(kept);
      await hub.register('ben', device.address);
      await hub.assertQuiet(device);
    });

    test(`${provider}: a token moves to another user, without the pushes that wait for it`, async (hub) => {
      const device = await hub.device('ben', provider);
      device.answers.push({ status: 503, headers: { 'retry-after': 3600 } });
      await hub.tell('ben', 'For Ben');
      await device.attempt(1);
      const { id } = await hub.register('cleo', device.address);
      assert.deepEqual([await hub.deviceIds('ben'), await hub.deviceIds('cleo')], [[], [id]]);
      // Expo's pause is for the whole project, and ends with new credentials.
      if (provider === 'expo') await hub.setProvider(provider, (await hub.provider(provider)).credentials);
      await hub.tell('ben', 'For Ben again');
      await hub.assertQuiet(Object.assign(device, { user: 'cleo' }));
    });
  }

  test('a token that many register at once has one owner', async (hub) => {
    const [{ address }, users] = [(await hub.provider('apns')).newDevice(), times(6, (index) => `user-${index}`)];
    await all([...users, ...users], (user) => hub.register(user, address));
    assert.equal((await all(users, hub.devices)).flat().length, 1);
  });

  test("Apple's token is the same in either case, and its environment is production by default", async (hub) => {
    const device = await hub.device('ben', 'apns');
    const { id, environment } = await hub.register('ben', { provider: 'apns', token: device.token.toUpperCase() });
    assert.deepEqual([id, environment], [device.id, 'production']);
    await hub.assertQuiet(device);
  });

  test('a subscription takes new keys, in either alphabet of base64', async (hub) => {
    const old = await hub.device('ben');
    const device = Object.assign((await hub.provider('webpush')).newDevice(old.token), { user: 'ben' });
    const { keys } = device.address.subscription;
    for (const name in keys) keys[name] = Buffer.from(keys[name], 'base64url').toString('base64');
    assert.equal((await hub.register('ben', device.address)).id, old.id);
    await hub.assertQuiet(device);
  });

  test('a user keeps the 25 that were registered last, and lists them in pages', async (hub) => {
    const devices = [];
    while (devices.length < 25) devices.push(await hub.device('ben', PROVIDERS[devices.length % 4]));
    await hub.register('ben', devices[0].address);
    const kept = [devices[0], ...devices.slice(3), ...(await hub.devicesAt('ben', ['apns', 'webpush']))];
    assert.equal((await hub.call('ben', 'GET', '/devices?limit=10')).items.length, 10);
    assert.deepEqual(idsOf(await hub.list('ben', '/devices?limit=10')), idsOf(kept));
    await hub.assertQuiet(...kept);
    assert.deepEqual([devices[1].attempts, devices[2].attempts], [[], []]);

    await Promise.all(times(30, () => hub.device('cleo')));
    assert.equal((await hub.devices('cleo')).length, 25);
  });

  test('bad input is refused, and names its field', async (hub) => {
    const { subscription } = (await hub.provider('webpush')).newDevice().address;
    const web = (changes) => ({ provider: 'webpush', subscription: { ...subscription, ...changes } });
    const keys = (changes) => web({ keys: { ...subscription.keys, ...changes } });
    const offTheCurve = Buffer.alloc(65, 4).toString('base64url');
    const { endpoint } = subscription;
    const endpoints = [
      '',
      'push',
      endpoint.replace('http', 'ftp'),
      endpoint.replace('//', '//me:pw@'),
      endpoint + 'a'.repeat(5000),
    ];
    const cases = {
      provider: [{}, { token: 'abcd' }, { provider: 'sms', token: 'abcd' }],
      token: [
        ...[undefined, '', 'not hex', '../abcd', 12].map((token) => ({ provider: 'apns', token })),
        ...[null, 'a b', 'a\0', 'é', 'a'.repeat(5000)].map((token) => ({ provider: 'fcm', token })),
        { provider: 'expo', subscription },
      ],
      environment: [{ provider: 'apns', token: 'abcd', environment: 'development' }],
      subscription: [{ provider: 'webpush', token: 'abcd' }],
      endpoint: [undefined, ...endpoints].map((endpoint) => web({ endpoint })),
      keys: [web({ keys: undefined })],
      p256dh: [undefined, '', '!', 'AAAA', offTheCurve].map((p256dh) => keys({ p256dh })),
      auth: [undefined, '', 'AAAA'].map((auth) => keys({ auth })),
    };
    for (const [field, addresses] of Object.entries(cases)) {
      const refusal = { status: 400, code: 'INVALID_REQUEST', detail: new RegExp(field) };
      for (const address of addresses)
        await assert.rejects(hub.register('ben', address), refusal, JSON.stringify(address));
    }
    await assert.rejects(hub.register(null, web()), { status: 400 });
    await assert.rejects(hub.call('ben', 'GET', '/devices?limit=0'), { status: 400 });
    assert.deepEqual(await hub.devices('ben'), []);
  });

  test('tenants share no key, device, provider or push', async (hub) => {
    const [other, device] = [await Tenant.create(hub.site), await hub.device('ben', 'apns')];
    await other.set({ pushDelaySeconds: 0 });
    assert.notEqual(await other.publicKey(), await hub.publicKey());
    assert.deepEqual([await other.devices('ben'), await other.testPush('ben')], [[], []]);
    await assert.rejects(other.health('apns'), { status: 404 });
    await all(['ben', null], (user) =>
      assert.rejects(other.call(user, 'DELETE', `/devices/${device.id}`), { status: 404 }),
    );

    await other.register('cleo', device.address);
    await other.tell(['ben', 'cleo'], 'Of the other tenant');
    await other.call(null, 'DELETE', '/users/ben');
    await other.call(null, 'DELETE', '/push/providers/apns');
    assert.deepEqual(await hub.deviceIds('ben'), [device.id]);
    assert.equal((await hub.assertQuiet(device))[0].badge, 1);
  });

  test("the backend lists and exports a user's devices, and erasure removes them", async (hub) => {
    const [devices, cleo] = [await hub.devicesAt('ben'), await hub.device('cleo')];
    assert.deepEqual(idsOf(await hub.list(null, '/users/ben/devices')), idsOf(devices));
    await assert.rejects(hub.list('cleo', '/users/ben/devices'), { status: 403 });
    const exported = await hub.call(null, 'GET', '/users/ben/export');
    assert.deepEqual(idsOf(exported.devices), idsOf(devices));
    for (const { token } of devices) assert.ok(!JSON.stringify(exported).includes(token));

    devices[0].answers.push({ status: 503, headers: { 'retry-after': 3600 } });
    await hub.tell('ben');
    await all(devices, (device) => device.attempt(1));
    await hub.call(null, 'DELETE', '/users/ben');
    assert.deepEqual([await hub.list(null, '/users/ben/devices'), await hub.testPush('ben')], [[], []]);
    const waiting = `SELECT count(*) FROM pushes WHERE lane = '${(await hub.provider('webpush')).url}'`;
    assert.equal(await hub.site.database.sql(waiting), '0\n');
    await hub.assertQuiet(cleo);
  });

  test('push goes on when a tenant that had lost its last device gets one', async (hub) => {
    for (let round = 0; round < 3; round++) {
      const device = await hub.device('ben');
      await hub.assertQuiet(device);
      await hub.call('ben', 'DELETE', `/devices/${device.id}`);
    }
  });
});
