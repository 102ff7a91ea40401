// Tests that device tokens, credentials and message text show up in neither the log, the database nor the API.

import assert from 'node:assert/strict';
import { expoError } from './stand-ins/expo.js';
import { all } from './support/many.js';
import { onOwnNode } from './support/suite.js';
import { PHONES } from './support/tenant.js';
import { until } from './support/until.js';

const TEXT = 'The plan is a secret';

/** Postgres dumps bytes as hexadecimal. */
const holds = (bytes, secret) => [secret, Buffer.from(secret).toString('hex')].some((form) => bytes.includes(form));

async function assertKept(hub, secrets) {
  const shown = JSON.stringify([await hub.devices('ben'), await hub.list(null, '/push/providers')]);
  const places = { 'the API': shown, 'the database': await hub.site.database.bytes(), 'the log': hub.site.log };
  assert.ok(holds(places['the database'], 'webpush') && holds(places['the log'], '/devices'));
  const leaks = Object.entries(places).flatMap(([place, bytes]) =>
    secrets.filter((secret) => holds(bytes, secret)).map((secret) => `${place} holds ${secret}`),
  );
  assert.deepEqual(leaks, []);
}

onOwnNode(
  'secrecy',
  (test) => {
    test('the log, the database and the API hold no token, credential or text', async (hub) => {
      const [devices, failing] = [await hub.devicesAt('ben'), await hub.devicesAt('ben')];
      for (const device of failing) {
        const quoting = { status: 500, body: `Cannot reach ${device.address.subscription?.endpoint ?? device.token}` };
        device.standingAnswer = device.provider === 'expo' ? expoError('MessageRateExceeded', device) : quoting;
      }
      await hub.tell('ben', TEXT);
      await all(devices, (device) => device.expect({ body: TEXT }));
      await all(failing, (device) => until(async () => (await hub.listed(device)).lastError));
      await hub.testPush('ben');

      const [apple, google, expo] = await all(PHONES, (name) => hub.provider(name));
      await assertKept(hub, [
        TEXT,
        ...[...devices, ...failing].map(({ token }) => token),
        ...Object.values(devices[0].address.subscription.keys),
        ...[apple.credentials.key, google.credentials.private_key].map((pem) => pem.split('\n')[2]),
        ...apple.tokens,
        ...google.tokens,
        expo.accessToken,
      ]);
    });

    test("nor when a service's error quotes only the path of a subscription", async (hub) => {
      const device = await hub.device('ben');
      device.standingAnswer = { status: 502, body: `Cannot POST /push/${device.token}` };
      await hub.testPush('ben');
      await assertKept(hub, [device.token]);
    });
  },
  { TIDINGS_LOG: 'debug' },
);
