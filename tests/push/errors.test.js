// Tests what the hub does with a push and its device after each error that a provider can answer with.

import assert from 'node:assert/strict';
import { apnsError } from './stand-ins/apns.js';
import { expoError } from './stand-ins/expo.js';
import { fcmError } from './stand-ins/fcm.js';
import { all } from './support/many.js';
import { onSharedNode } from './support/suite.js';
import { PROVIDERS } from './support/tenant.js';
import { until } from './support/until.js';

const statuses = (...numbers) => numbers.map((status) => ({ status }));
const ticket = (error) => expoError(error, { token: 'a token' });

/** Each provider's answers, by what must follow from them. */
const ANSWERS = {
  forgotten: {
    webpush: statuses(404, 410),
    apns: [apnsError(410, 'Unregistered'), apnsError(410, 'ExpiredToken')],
    fcm: [fcmError(404, 'NOT_FOUND', 'UNREGISTERED')],
    expo: [ticket('DeviceNotRegistered')],
  },
  disabled: {
    apns: [apnsError(400, 'BadDeviceToken'), apnsError(400, 'DeviceTokenNotForTopic')],
    fcm: [fcmError(403, 'PERMISSION_DENIED', 'SENDER_ID_MISMATCH')],
  },
  dropped: {
    webpush: statuses(400, 413),
    apns: [apnsError(400, 'BadTopic'), apnsError(404, 'BadPath')],
    fcm: [fcmError(400, 'INVALID_ARGUMENT', 'INVALID_ARGUMENT'), fcmError(404, 'NOT_FOUND')],
    expo: [ticket('MessageTooBig'), ticket('InvalidCredentials')],
  },
  repeated: {
    webpush: statuses(401, 403, 408, 429, 500, 503),
    apns: [apnsError(429, 'TooManyRequests'), apnsError(500, 'InternalServerError'), apnsError(503, 'Shutdown')],
    fcm: [
      fcmError(429, 'RESOURCE_EXHAUSTED', 'QUOTA_EXCEEDED'),
      fcmError(401, 'UNAUTHENTICATED', 'THIRD_PARTY_AUTH_ERROR'),
    ],
    expo: [ticket('MessageRateExceeded'), { status: 200, body: '<html>A proxy</html>' }],
  },
};

/** Sends one message to a device for each answer, and runs `check` on them together. */
async function afterAnswers(hub, answers, check) {
  const cases = Object.entries(answers).flatMap(([provider, list]) => list.map((answer) => ({ provider, answer })));
  const devices = await all(cases, async ({ provider, answer }, index) =>
    Object.assign(await hub.device(`user-${index}`, provider), { answers: [answer] }),
  );
  await hub.tell(
    devices.map(({ user }) => user),
    'First',
  );
  await all(devices, check);
}

const lastError = (hub, device) => until(async () => (await hub.listed(device)).lastError);

onSharedNode("providers' errors", (test) => {
  test('a device that is gone is forgotten, and its provider stays healthy', async (hub) => {
    await afterAnswers(hub, ANSWERS.forgotten, (device) => until(async () => !(await hub.listed(device))));
    for (const name of PROVIDERS) assert.equal((await hub.health(name)).healthy, true);
  });

  test('a token for the wrong app or environment is disabled and shown, until it is registered again', (hub) =>
    afterAnswers(hub, ANSWERS.disabled, async (device) => {
      assert.match(await lastError(hub, device), /BadDeviceToken|DeviceTokenNotForTopic|SENDER_ID_MISMATCH/);
      assert.equal((await hub.listed(device)).state, 'disabled');
      await hub.assertQuiet(await hub.device(device.user, device.provider));
      assert.equal((await hub.register(device.user, device.address)).state, 'active');
      await hub.assertQuiet(device);
    }));

  test('a push that is refused is dropped, and its device stays', (hub) =>
    afterAnswers(hub, ANSWERS.dropped, async (device) => {
      await lastError(hub, device);
      await hub.assertQuiet(device);
    }));

  test('a push that fails is repeated, once', (hub) =>
    afterAnswers(hub, ANSWERS.repeated, async (device) => {
      await device.expect({ body: 'First' });
      await hub.assertQuiet(device);
    }));

  test('the pause doubles', async (hub) => {
    const device = Object.assign(await hub.device('ben'), { answers: statuses(500, 500) });
    await hub.assertQuiet(device);
    const [first, second, third] = device.attempts.map(({ at }) => at);
    assert.ok(second - first >= 800 && third - second >= 1600, `pauses of ${second - first} and ${third - second} ms`);
  });

  for (const [form, write] of Object.entries({ seconds: () => 4, 'a date': (time) => new Date(time).toUTCString() })) {
    test(`Retry-After as ${form} is honoured, also by later messages`, (hub) =>
      all(PROVIDERS, async (provider) => {
        const device = await hub.device(provider, provider);
        const release = device.holdAnswer();
        await hub.tell(provider, 'First');
        await device.attempt(1);
        const earliest = Math.floor(Date.now() / 1000 + 4) * 1000;
        release({ status: 429, headers: { 'retry-after': write(earliest) } });
        await hub.tell(provider, 'Second');
        for (const body of ['First', 'Second']) await device.expect({ body });
        assert.ok(device.attempts[1].at >= earliest, `${provider} came ${earliest - device.attempts[1].at} ms early`);
      }));
  }

  test('a push that waits for another try is dropped when it is read', async (hub) => {
    const device = await hub.device('ben');
    const release = device.holdAnswer();
    const { conversationId } = await hub.tell('ben');
    await device.attempt(1);
    await hub.read('ben', conversationId);
    release({ status: 503 });
    await hub.assertQuiet(device);
  });

  test('a device that is registered again while it is found gone stays', async (hub) => {
    const device = await hub.device('ben', 'apns');
    const release = device.holdAnswer();
    await hub.tell('ben');
    await device.attempt(1);
    await hub.register('ben', device.address);
    release(apnsError(410, 'Unregistered'));
    await hub.assertQuiet(device);
  });

  test('a test push that works ends the pause of its device', async (hub) => {
    const device = await hub.device('ben');
    device.answers.push({ status: 503, headers: { 'retry-after': 3600 } });
    await hub.testPush('ben');
    await hub.testPush('ben');
    await device.expect({ messageId: null });
    await hub.assertQuiet(device);
  });

  test('a redirect is not followed', async (hub) => {
    const [device, target] = [await hub.device('ben'), (await hub.provider('webpush')).newDevice()];
    device.answers.push({ status: 307, headers: { location: target.address.subscription.endpoint } });
    const [{ result, status }] = await hub.testPush('ben');
    assert.deepEqual([result, status], ['refused', 307]);
  });
});
