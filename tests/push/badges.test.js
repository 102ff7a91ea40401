// Tests that the badge on a phone follows the user's unread total, also when that falls.

import assert from 'node:assert/strict';
import { all, times } from './support/many.js';
import { onSharedNode } from './support/suite.js';
import { PHONES } from './support/tenant.js';

const expectBadge = (phones, badge) => all(phones, (phone) => phone.expect({ badge, isAlert: false }));

/** Ways in which `message` leaves Ben's total. */
const FALLS = {
  'a read elsewhere': (hub, { conversationId }) => hub.read('ben', conversationId),
  muting: (hub, { conversationId }) => hub.prefer('ben', conversationId, { muted: true }),
  'deleting the conversation': (hub, { conversationId }) => hub.prefer('ben', conversationId, { state: 'deleted' }),
  leaving: (hub, { conversationId }) => hub.call('ben', 'DELETE', `/conversations/${conversationId}/members/ben`),
  'deleting the message': (hub, { id }) => hub.call('zoe', 'DELETE', `/messages/${id}`),
  'a refund': (hub, { id }) => hub.call(null, 'PATCH', `/messages/${id}`, { status: 'REFUNDED' }),
  'erasing the sender': (hub) => hub.call(null, 'DELETE', '/users/zoe'),
};

onSharedNode('badges', (test) => {
  for (const [name, lower] of Object.entries(FALLS)) {
    test(`after ${name} phones get the lower badge without an alert, and browsers nothing`, async (hub) => {
      const [browser, ...phones] = await hub.devicesAt('ben');
      await hub.assertQuiet(browser, ...phones);
      const message = await hub.say('zoe', await hub.group('zoe', 'ben'), 'Hi');
      await all([browser, ...phones], (device) => device.expect({ badge: 2 }));
      await lower(hub, message);
      await expectBadge(phones, 1);
      await hub.assertQuiet(browser, ...phones);
    });
  }

  test('the badge is the total of /v1/unread, with silenced conversations and without muted ones', async (hub) => {
    const [muted, silenced] = [await hub.group('ana', 'ben'), await hub.group('ana', 'ben')];
    await hub.prefer('ben', muted, { muted: true });
    await hub.prefer('ben', silenced, { notify: 'none' });
    const devices = await hub.devicesAt('ben');
    for (const id of [muted, muted, muted, silenced, silenced]) await hub.say('ana', id, 'Hi');
    await hub.say('ben', silenced, 'My own');
    await hub.tell('ben');
    await all(devices, (device) => device.expect({ badge: 3 }));
    assert.equal((await hub.call('ben', 'GET', '/unread')).total, 3);
  });

  test('it falls to zero without waiting for the delay, and replaces no alert', async (hub) => {
    const [phones, id] = [await hub.devicesAt('ben', PHONES), await hub.group('ana', 'ben')];
    await hub.withinDelay(() => all(['one', 'two', 'three'], (body) => hub.say('ana', id, body)));
    const alerts = await all(phones, (phone) => phone.expect({ badge: 3 }));
    await hub.set({ pushDelaySeconds: 3600 });
    await hub.read('ben', id, 1);
    await expectBadge(phones, 2);
    await hub.read('ben', id);
    const badges = await expectBadge(phones, 0);
    badges.forEach(({ collapseKey }, index) => assert.notEqual(collapseKey, alerts[index].collapseKey));
  });

  test('what leaves the total as it is wakes no phone', async (hub) => {
    const phone = await hub.device('ben', 'apns');
    const { conversationId } = await hub.tell(['ben', 'cleo']);
    await phone.expect({ badge: 1 });
    await hub.read('cleo', conversationId);
    await hub.prefer('ben', conversationId, { pinned: true });
    await hub.assertQuiet(phone);
  });

  test('a read while the alert is under way still clears the badge', async (hub) => {
    const phone = await hub.device('ben', 'apns');
    const [release, witness] = [phone.holdAnswer(), await hub.device('cleo')];
    const { conversationId } = await hub.tell('ben');
    await phone.attempt(1);
    await hub.read('ben', conversationId);
    await hub.assertQuiet(witness);
    release();
    await phone.expect({ badge: 1, isAlert: true });
    await expectBadge([phone], 0);
  });

  test('it falls on a phone that was registered with messages unread', async (hub) => {
    const { conversationId } = await hub.tell('ben');
    const phone = await hub.device('ben', 'apns');
    await hub.read('ben', conversationId);
    await expectBadge([phone], 0);
  });

  test('it falls on a phone whose app has started since, and shows messages that were never pushed', async (hub) => {
    const [phone, id] = [await hub.device('ben', 'apns'), await hub.group('ana', 'ben')];
    await hub.prefer('ben', id, { notify: 'mentions' });
    await hub.say('ana', id, 'No mention');
    await hub.register('ben', phone.address);
    await hub.read('ben', id);
    await expectBadge([phone], 0);
  });

  test('after sends and reads that race, each phone ends with the exact total', async (hub) => {
    const phones = await hub.devicesAt('ben', PHONES);
    const ids = await Promise.all(times(4, () => hub.group('ana', 'ben')));
    await all(ids, async (id) => {
      for (let seq = 1; seq <= 10; seq++) {
        await hub.say('ana', id, `Message ${seq}`);
        if (seq % 3 === 0) await hub.read('ben', id);
      }
    });
    const last = await hub.tell('ben');
    await all(phones, async (phone) => assert.equal((await phone.skipTo((it) => it.messageId === last.id)).badge, 5));
    await all([...ids, last.conversationId], (id) => hub.read('ben', id));
    await all(phones, (phone) => phone.skipTo(({ badge }) => badge === 0));
    await hub.assertQuiet(...phones);
  });
});
