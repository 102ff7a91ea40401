// Tests the address guard, which keeps pushes from going to private addresses.

import assert from 'node:assert/strict';
import { Apns } from './stand-ins/apns.js';
import { Expo } from './stand-ins/expo.js';
import { onOwnNode } from './support/suite.js';
import { until } from './support/until.js';

const GUARDED = { TIDINGS_PUSH_ALLOW_PRIVATE: 'false' };

// Every address here is a stand-in's, so a guard that fails reaches nothing else.
onOwnNode('without TIDINGS_PUSH_ALLOW_PRIVATE', (test) => {
  test('a subscription must be HTTPS and public, and a provider has no endpoint', async (hub) => {
    await hub.site.restart(GUARDED);
    const service = await hub.provider('webpush');
    const [{ subscription }, { port }] = [service.newDevice().address, new URL(service.url)];
    const register = (endpoint) =>
      hub.register('ben', { provider: 'webpush', subscription: { ...subscription, endpoint } });
    await assert.rejects(register(subscription.endpoint), { status: 400, detail: /https/ });
    const refusal = { status: 400, detail: /TIDINGS_PUSH_ALLOW_PRIVATE/ };
    for (const host of ['127.0.0.1', 'localhost', '2130706433', '0x7f.1', '[::ffff:127.0.0.1]']) {
      await assert.rejects(register(`https://${host}:${port}/push`), refusal, host);
    }
    for (const [name, Kind] of Object.entries({ apns: Apns, expo: Expo })) {
      await assert.rejects(hub.setProvider(name, (await hub.standIn(Kind)).credentials), refusal);
    }
    assert.deepEqual([await hub.devices('ben'), service.connections], [[], 0]);
  });

  test('subscriptions that were stored with it are not called', async (hub) => {
    const [{ address }, service] = [await hub.device('ben'), await hub.provider('webpush')];
    for (const start of ['https://127.0.0.1', 'https://localhost']) {
      const endpoint = address.subscription.endpoint.replace('http://127.0.0.1', start);
      await hub.register('ben', { ...address, subscription: { ...address.subscription, endpoint } });
    }
    await hub.site.restart(GUARDED);
    await hub.tell('ben');
    await until(async () => (await hub.devices('ben')).every(({ lastError }) => lastError));
    assert.deepEqual(
      (await hub.testPush('ben')).map(({ status }) => status),
      [null, null, null],
    );
    assert.equal(service.connections, 0);
  });
});
