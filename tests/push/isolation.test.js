// Tests that a slow or stuck device or push service does not hold up the pushes of others.

import assert from 'node:assert/strict';
import { WebPush } from './stand-ins/webpush.js';
import { all, inTurns, times } from './support/many.js';
import { onSharedNode } from './support/suite.js';
import { PROVIDERS } from './support/tenant.js';
import { until } from './support/until.js';

const NEVER = new Promise(() => {});

/** Shows that `others` get a push during one request to a `stuck` device. A busy machine may need a few tries. */
function assertOvertaken(hub, stuck, others) {
  return until(async () => {
    const open = stuck.flatMap(({ attempts }) => attempts).findLast(({ call }) => call.isOpen);
    return open && (await hub.assertQuiet(...others)) && open.call.isOpen;
  }, 'a push that overtakes an unanswered one');
}

const PLACES = 32;
const tenantKey = (hub) => `SELECT tenant FROM tenants WHERE id = '${hub.id}'`;
const isUnanswered = ({ attempts }) => attempts.at(-1)?.call.isOpen;

/** Accepts the device's open request, if it has one, and leaves the later ones unanswered. */
function answerAndHold(device) {
  device.answer?.();
  device.standingAnswer = new Promise((resolve) => (device.answer = resolve));
}

/** Has two users fill every place with a service of their own. */
async function takeEveryPlace(hub) {
  const key = await hub.publicKey();
  const users = times(PLACES, (index) => `user-${index % 2}`);
  const devices = await inTurns(users, async (user) => hub.device(user, await hub.standIn(WebPush, key)));
  for (const device of devices) answerAndHold(device);
  await hub.tell(users);
  await all(devices, (device) => device.attempt(1));
  return devices;
}

onSharedNode('no one holds up another', (test) => {
  test('a request without an answer is given up, and repeated', async (hub) => {
    const devices = await hub.devicesAt('ben');
    for (const device of devices) device.answers.push(NEVER);
    await hub.assertQuiet(...devices);
    for (const device of devices) assert.match((await hub.listed(device)).lastError, /no answer within 8 seconds/);
  });

  test('a slow device', (hub) =>
    all(['webpush', 'apns', 'fcm'], async (provider) => {
      const [slow, quick] = await hub.devicesAt(provider, [provider, provider]);
      slow.standingAnswer = NEVER;
      await hub.assertQuiet(quick);
      await assertOvertaken(hub, [slow], [quick]);
    }));

  test('a device that is told to wait', (hub) =>
    all(['webpush', 'apns', 'fcm'], async (provider) => {
      const [waiting, other] = await hub.devicesAt(provider, [provider, provider]);
      waiting.standingAnswer = { status: 429, headers: { 'retry-after': 3600 } };
      await hub.assertQuiet(other);
      await until(async () => (await hub.listed(waiting)).lastError);
      await hub.assertQuiet(other);
      assert.equal(waiting.attempts.length, 1);
    }));

  test('a browser service that answers none of more devices than are served at once', async (hub) => {
    const [others, service] = [await hub.devicesAt('ben'), await hub.standIn(WebPush, await hub.publicKey())];
    const users = times(150, (index) => `user-${index % 10}`);
    const stuck = await inTurns(users, (user) => hub.device(user, service));
    for (const device of stuck) device.standingAnswer = NEVER;
    await hub.tell(users);
    await assertOvertaken(hub, stuck, others);
  });

  test('more browser services than are served at once', async (hub) => {
    const key = await hub.publicKey();
    const devices = await inTurns(
      times(40, (index) => `user-${index % 2}`),
      async (user) => hub.device(user, await hub.standIn(WebPush, key)),
    );
    await hub.assertQuiet(...devices);
  });

  test('slow browser services that always have more to send give way to one that waits', async (hub) => {
    const slow = await takeEveryPlace(hub);
    const waiting = await hub.device('cyd', await hub.standIn(WebPush, await hub.publicKey()));
    const ofCyd = await hub.group('ana', 'cyd');
    const ofSlow = await hub.group('ana', ...new Set(slow.map(({ user }) => user)));
    await hub.say('ana', ofCyd, 'For Cyd');
    // From here on, only this group's pushes have a `seq` above 1.
    await hub.say('ana', ofSlow, 'First');

    // Each answer comes only after the device's next push has been queued, so no slow queue ever runs dry.
    await until(async () => {
      const unanswered = slow.filter(isUnanswered);
      const { seq } = await hub.say('ana', ofSlow, 'More');
      const queued = `SELECT count(*) FROM pushes WHERE last_seq = ${seq} AND tenant = (${tenantKey(hub)})`;
      await until(async () => Number(await hub.site.database.sql(queued)) >= slow.length);
      for (const device of unanswered) answerAndHold(device);
      return waiting.pushes.length > 0;
    }, 'a push to the service that waits');
    await waiting.expect({ body: 'For Cyd' });
  });

  test("a real browser's service needs none of the places that others have taken", async (hub) => {
    const real = await hub.device('cyd');
    // The queue's name alone decides, so the pushes still go to the stand-in.
    const rename = `UPDATE devices SET lane = 'https://fcm.googleapis.com' WHERE tenant = (${tenantKey(hub)})`;
    await hub.site.database.sql(rename);
    const slow = await takeEveryPlace(hub);

    await until(async () => {
      const open = slow.filter(isUnanswered).map(({ attempts }) => attempts.at(-1).call);
      return open.length === PLACES && (await hub.assertQuiet(real)) && open.every(({ isOpen }) => isOpen);
    }, 'a push while every place stays taken');
  });

  for (const provider of PROVIDERS) {
    test(`${provider} when it cuts its connections, after which it gets what it missed`, async (hub) => {
      const [dead, standIn] = [await hub.device('ben', provider), await hub.provider(provider)];
      const others = await hub.devicesAt(
        'ben',
        PROVIDERS.filter((name) => name !== provider),
      );
      standIn.isBroken = true;
      await hub.assertQuiet(...others);
      const error = await until(async () => (await hub.health(provider)).lastError);
      assert.ok(!error.includes(dead.token), error);
      await hub.assertQuiet(...others);
      standIn.isBroken = false;
      for (let missed = 2; missed > 0; missed--) await dead.expect({ badge: 2 });
    });
  }
});
