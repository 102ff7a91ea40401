// Tests what is special to Expo: batches, its rate limit, tickets and receipts.

import assert from 'node:assert/strict';
import { expoError } from './stand-ins/expo.js';
import { all, inTurns, times } from './support/many.js';
import { onSharedNode } from './support/suite.js';
import { until } from './support/until.js';

const phones = (hub, count) =>
  inTurns(
    times(count, (index) => `user-${index % 30}`),
    (user) => hub.device(user, 'expo'),
  );
const owners = (devices) => devices.map(({ user }) => user);

onSharedNode('Expo', (test) => {
  test('pushes go in batches of up to 100, and no more than 600 in a second', async (hub) => {
    const devices = await phones(hub, 610);
    const due = await hub.withinDelay(async () => {
      await hub.tell(owners(devices));
      // Messages are due from the moment that the delay is lifted.
      return Date.now();
    });
    await until(() => devices.every(({ pushes }) => pushes.length > 0));
    const { batches } = await hub.provider('expo');
    assert.ok(batches.length < 61, `${batches.length} requests`);
    const early = batches.filter(({ at }) => at < due + 1000).reduce((sum, { size }) => sum + size, 0);
    assert.ok(early <= 600, `${early} in the first second`);
    assert.ok(devices.every(({ pushes }) => pushes.length === 1));
  });

  test('a bad ticket concerns its own device alone', async (hub) => {
    const [first, gone, last] = await phones(hub, 3);
    gone.answers.push(expoError('DeviceNotRegistered', gone));
    await hub.tell(owners([first, gone, last]));
    await until(async () => !(await hub.listed(gone)));
    await all([first, last], (device) => device.expect());
    await hub.assertQuiet(first, last);
  });

  test('a token of another project, which fails its whole request, costs no one a push', async (hub) => {
    const devices = await phones(hub, 5);
    devices[2].project = '@example/other';
    await hub.assertQuiet(...devices);
    await hub.assertQuiet(...devices);
  });

  test('a receipt that comes late forgets its device, or shows its error', async (hub) => {
    const devices = await phones(hub, 3);
    const [fine, gone, refused] = devices;
    gone.receipt = refused.receipt = undefined;
    await hub.assertQuiet(...devices);
    await until(() => devices.every(({ receiptsAsked }) => receiptsAsked > 0));
    assert.ok(await hub.listed(gone));

    [gone.receipt, refused.receipt] = [
      expoError('DeviceNotRegistered', gone),
      expoError('InvalidCredentials', refused),
    ];
    await until(async () => !(await hub.listed(gone)));
    assert.match(await until(async () => (await hub.listed(refused)).lastError), /InvalidCredentials/);
    assert.match((await hub.health('expo')).lastError, /InvalidCredentials/);
    assert.deepEqual([(await hub.listed(fine)).lastError, fine.receiptsAsked], [null, 1]);
  });

  test('a receipt does not forget a device that has been registered since its push', async (hub) => {
    const [device, gone] = await phones(hub, 2);
    device.receipt = gone.receipt = undefined;
    await hub.assertQuiet(device, gone);
    await until(async () => (await hub.listed(device)).lastDeliveredAt);
    await hub.register(device.user, device.address);
    for (const it of [device, gone]) it.receipt = expoError('DeviceNotRegistered', it);
    await until(async () => !(await hub.listed(gone)));
    assert.ok(await hub.listed(device));
  });
});
