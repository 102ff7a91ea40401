// Tests what a push says in each provider's form, and how its text is cut or withheld.

import assert from 'node:assert/strict';
import { all } from './support/many.js';
import { onSharedNode } from './support/suite.js';

const DAY = 24 * 3600;
// Expo adds to what it passes on, so the hub may leave it room.
const SIZES = { webpush: [3987, 3993], apns: [4090, 4096], fcm: [4090, 4096], expo: [3584, 4096] };

async function namedGroup(hub, displayName, title) {
  await hub.call(null, 'PUT', '/users/ana', { displayName });
  return (await hub.call('ana', 'POST', '/conversations', { type: 'group', title, memberIds: ['ben'] })).id;
}

onSharedNode('what a push holds', (test) => {
  test('each provider gets the five fields in its own form', async (hub) => {
    const [devices, conversationId] = [await hub.devicesAt('ben'), await namedGroup(hub, 'Ana', 'Launch team')];
    const { id: messageId } = await hub.say('ana', conversationId, 'Ready?');
    const fields = { title: 'Ana · Launch team', body: 'Ready?', conversationId, messageId, badge: 1 };
    const [web, apns, fcm, expo] = await all(devices, (device) => device.expect({ ...fields, isAlert: true }));

    assert.deepEqual(web.payload, fields);
    assert.deepEqual(fcm.payload.data, { conversationId, messageId, badge: '1' });
    assert.equal(fcm.payload.android.notification.notification_count, 1);
    // Both serve iPhones and Android, which each replace a notification by a field of their own.
    assert.equal(fcm.payload.apns.headers['apns-collapse-id'], fcm.collapseKey);
    assert.equal(expo.payload.tag, expo.collapseKey);
    for (const { ttl } of [web, apns, fcm, expo]) assert.ok(ttl > DAY - 600 && ttl <= DAY, `a lifetime of ${ttl} s`);
  });

  test('the title of a direct message is its sender, by the best name there is', async (hub) => {
    const device = await hub.device('ben');
    const { id } = await hub.call('ana', 'POST', '/conversations', { memberIds: ['ben'] });
    const profiles = { ana: {}, ana_k: { username: 'ana_k' }, 'Ana K.': { username: 'ana_k', displayName: 'Ana K.' } };
    for (const [title, profile] of Object.entries(profiles)) {
      await hub.call(null, 'PUT', '/users/ana', profile);
      await hub.say('ana', id, 'Hi');
      await device.expect({ title });
    }
    await hub.say(null, id, 'Your order has shipped');
    await device.expect({ title: 'New message', body: 'Your order has shipped' });
  });

  test("a viewer's message reaches the members under the viewer's name", async (hub) => {
    const device = await hub.device('ben');
    await hub.call(null, 'PUT', '/users/cyd', { displayName: 'Cyd' });
    const group = { type: 'group', title: 'Match day', memberIds: ['ben'], visibility: 'open' };
    const { id } = await hub.call(null, 'POST', '/conversations', group);
    await hub.say('cyd', id, 'What a goal');
    await device.expect({ title: 'Cyd · Match day', body: 'What a goal', badge: 1 });
  });

  const texts = { letters: 'a', 'two-byte letters': 'é', emoji: '😀', escapes: '"\\\n\u0001\0', 'a mixture': 'a北😀"' };
  for (const [name, piece] of Object.entries(texts)) {
    test(`a long text of ${name} is cut between characters, and no more than needed`, async (hub) => {
      const devices = await hub.devicesAt('ben');
      const text = `x${piece.repeat(6000)}`;
      await hub.say('ana', await namedGroup(hub, '😀'.repeat(255), '"'.repeat(255)), text);
      await all(devices, async (device) => {
        const [{ title, body, size }, [least, most]] = [await device.expect(), SIZES[device.provider]];
        assert.ok(body.isWellFormed() && text.startsWith(body));
        assert.match(title, /^😀+ · "+$/u);
        assert.ok(size >= least && size <= most, `${size} bytes for ${device.provider}`);
      });
    });
  }

  test('Web Push takes 3,993 bytes whole, and not one more', async (hub) => {
    const [device, id] = [await hub.device('ben'), await hub.group('ana', 'ben')];
    await hub.say('ana', id, 'a');
    const body = 'a'.repeat(1 + 3993 - (await device.expect()).size);
    for (const text of [body, `${body}b`]) {
      await hub.say('ana', id, text);
      await device.expect({ body, size: 3993 });
    }
  });

  test('without previews no text and no name leaves the hub', async (hub) => {
    const [devices, conversationId] = [
      await hub.devicesAt('ben'),
      await namedGroup(hub, 'Secret name', 'Secret title'),
    ];
    await hub.set({ pushPreview: false });
    const { id: messageId } = await hub.say('ana', conversationId, 'Secret text');
    await all(devices, async (device) => {
      const { payload } = await device.expect({ title: 'New message', body: '', conversationId, messageId, badge: 1 });
      assert.doesNotMatch(JSON.stringify([payload, device.attempts[0].call.headers]), /Secret|"ana"/);
    });
  });

  test('messages that fall due together make one push for each conversation', async (hub) => {
    const devices = await hub.devicesAt('ben');
    const [first, second] = [await hub.group('ana', 'ben'), await hub.group('ana', 'ben')];
    await hub.withinDelay(async () => {
      for (const body of ['one', 'two', 'three']) await hub.say('ana', first, body);
      await hub.say('ana', second, 'elsewhere');
    });
    await all(devices, async (device) => {
      const pushes = [await device.expect({ badge: 4 }), await device.expect({ badge: 4 })];
      assert.deepEqual(pushes.map(({ body }) => body).sort(), ['elsewhere', 'three']);
    });
    await hub.assertQuiet(...devices);
  });

  test('a later push has the collapse key of its conversation, and no other', async (hub) => {
    const devices = await hub.devicesAt('ben');
    const { conversationId } = await hub.tell('ben');
    const keys = await all(devices, async (device) => (await device.expect()).collapseKey);
    await hub.say('ana', conversationId, 'Again');
    await all(devices, (device, index) => device.expect({ body: 'Again', collapseKey: keys[index] }));
    const others = await hub.assertQuiet(...devices);
    others.forEach(({ collapseKey }, index) => assert.notEqual(collapseKey, keys[index]));
  });
});
