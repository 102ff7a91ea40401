// Tests which members get a push for a message, and which do not.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import WebSocket from 'ws';
import { tokenFor } from '../../clients/js/test/support/hub.js';
import { Webhook } from './stand-ins/webhook.js';
import { all, times } from './support/many.js';
import { onSharedNode } from './support/suite.js';
import { Tenant } from './support/tenant.js';
import { until } from './support/until.js';

/** What keeps a member from being told of Zoe's message. */
const REASONS = {
  banned: (hub, user) => hub.call(null, 'PUT', `/users/${user}/ban`),
  left: (hub, user, id) => hub.call(user, 'DELETE', `/conversations/${id}/members/${user}`),
  removed: (hub, user, id) => hub.call('zoe', 'DELETE', `/conversations/${id}/members/${user}`),
  blocking: (hub, user) => hub.call(user, 'PUT', '/blocks/zoe'),
  muted: (hub, user, id) => hub.prefer(user, id, { muted: true, notify: 'all' }),
  none: (hub, user, id) => hub.prefer(user, id, { notify: 'none' }),
  unmentioned: (hub, user, id) => hub.prefer(user, id, { notify: 'mentions' }),
};
const SPARED = Object.keys(REASONS);
const giveReasons = (hub, id) => all(SPARED, (user) => REASONS[user](hub, user, id));

onSharedNode('who is notified', (test) => {
  for (const moment of ['before the message', 'within the delay']) {
    test(`not the sender, nor those with a reason that came ${moment}`, async (hub) => {
      const id = await hub.group('zoe', 'ben', ...SPARED);
      const [ben, ...spared] = await all(['ben', 'zoe', 'outsider', ...SPARED], (user) => hub.device(user));
      await hub.withinDelay(async () => {
        if (moment === 'before the message') await giveReasons(hub, id);
        await hub.say('zoe', id, 'For Ben', { mentions: ['zoe', 'muted', 'none', 'blocking', 'banned'] });
        if (moment === 'within the delay') await giveReasons(hub, id);
      });
      await ben.expect({ body: 'For Ben' });
      await hub.call(null, 'DELETE', '/users/banned/ban');
      await hub.assertQuiet(ben, ...spared);
    });
  }

  test('message.unread follows the same rule', async (hub) => {
    const [backend, id] = [await hub.standIn(Webhook), await hub.group('zoe', ...SPARED, 'ben')];
    await hub.call(null, 'POST', '/webhooks', { url: backend.url, events: ['message.unread'], unreadDelay: 0 });
    await giveReasons(hub, id);
    await hub.say('zoe', id, 'For Ben');
    await hub.tell('last');
    await until(() => backend.events.some(({ userId }) => userId === 'last'));
    assert.deepEqual(
      backend.events.map(({ userId }) => userId),
      ['ben', 'last'],
    );
  });

  test('notify is all, mentions or none', async (hub) => {
    const id = await hub.group('ana', 'ben');
    assert.equal((await hub.call('ben', 'GET', `/conversations/${id}`)).me.notify, 'all');
    assert.equal((await hub.prefer('ben', id, { notify: 'mentions' })).me.notify, 'mentions');
    assert.equal((await hub.prefer('ben', id, { pinned: true })).me.notify, 'mentions');
    assert.equal((await hub.call('ana', 'GET', `/conversations/${id}`)).me.notify, 'all');
    for (const notify of ['some', 'ALL', '', true])
      await assert.rejects(hub.prefer('ben', id, { notify }), { status: 400 });
  });

  test('a merged push shows the last message that each member is to be told of', async (hub) => {
    const id = await hub.group('ana', 'ben', 'be', 'cleo', 'dan', 'zoe');
    const [ben, be, cleo, dan, zoe] = await all(['ben', 'be', 'cleo', 'dan', 'zoe'], (user) => hub.device(user));
    await all(['ben', 'be'], (user) => hub.prefer(user, id, { notify: 'mentions' }));
    await hub.call('cleo', 'PUT', '/blocks/zoe');
    await hub.withinDelay(async () => {
      await hub.say('ana', id, 'Ben?', { mentions: ['ben'] });
      await hub.say('ana', id, 'Anyone?');
      await hub.say('zoe', id, 'Me');
    });
    await ben.expect({ body: 'Ben?', badge: 3 });
    await cleo.expect({ body: 'Anyone?' });
    await dan.expect({ body: 'Me', badge: 3 });
    await zoe.expect({ body: 'Anyone?', badge: 2 });
    await hub.assertQuiet(ben, be, cleo, dan, zoe);
  });

  test('a push waits out the delay, which is 3 seconds by default', async (hub) => {
    const device = await hub.device('ben');
    const { pushDelaySeconds } = await (await Tenant.create(hub.site)).set({});
    assert.equal(pushDelaySeconds, 3);
    await hub.set({ pushDelaySeconds });
    const { createdAt } = await hub.tell('ben');
    assert.ok((await device.attempt(1)).at >= Date.parse(createdAt) + 3000);
  });

  test('what is read within the delay is not pushed', async (hub) => {
    const id = await hub.group('ana', 'ben', 'cleo');
    const [ben, cleo] = [await hub.devicesAt('ben'), await hub.device('cleo')];
    await hub.withinDelay(async () => {
      for (const body of ['one', 'two']) await hub.say('ana', id, body);
      await hub.read('ben', id);
      await hub.read('cleo', id, 1);
    });
    await cleo.expect({ body: 'two', badge: 1 });
    await hub.assertQuiet(...ben);
  });

  test('what is deleted within the delay is not pushed, and an edit shows', async (hub) => {
    const device = await hub.device('ben');
    await hub.withinDelay(async () => {
      const [alone, edited] = [await hub.tell('ben', 'Oops'), await hub.tell('ben', 'Tpyo')];
      const last = await hub.say('ana', edited.conversationId, 'Oops again');
      await all([alone, last], ({ id }) => hub.call('ana', 'DELETE', `/messages/${id}`));
      await hub.call('ana', 'PATCH', `/messages/${edited.id}`, { body: 'Typo' });
    });
    await device.expect({ body: 'Typo', badge: 1 });
    await hub.assertQuiet(device);
  });

  test('an edit, a reaction, a repeated send and marking unread push nothing', async (hub) => {
    const [device, id] = [await hub.device('ben'), await hub.group('ana', 'ben')];
    const send = () => hub.say('ana', id, 'Once', { clientId: 'once' });
    const message = await send();
    await device.expect({ body: 'Once' });
    await send();
    await hub.call('ana', 'PATCH', `/messages/${message.id}`, { body: 'Edited' });
    await hub.call('ana', 'PUT', `/messages/${message.id}/reactions/👍`);
    await hub.read('ben', id);
    await hub.call('ben', 'POST', `/conversations/${id}/unread`, { seq: 1 });
    await hub.assertQuiet(device);
  });

  test('someone who joins within the delay is not told of what came before', async (hub) => {
    const [ben, cleo] = [await hub.device('ben'), await hub.device('cleo')];
    await hub.withinDelay(async () => {
      const { conversationId } = await hub.tell('ben');
      await hub.call('ana', 'POST', `/conversations/${conversationId}/members`, { memberIds: ['cleo'] });
    });
    await ben.expect();
    await hub.assertQuiet(cleo);
  });

  test('a group that is too large for one step of the planner is told whole, once', async (hub) => {
    const members = times(1100, (index) => `user-${String(index).padStart(4, '0')}`);
    const id = await hub.group('ana', ...members.slice(0, 900));
    await hub.call('ana', 'POST', `/conversations/${id}/members`, { memberIds: members.slice(900) });
    const devices = await all([members[0], ...members.slice(1020, 1028), members.at(-1)], (user) => hub.device(user));
    await hub.say('ana', id, 'To all');
    await all(devices, (device) => device.expect({ body: 'To all', badge: 1 }));
    await hub.assertQuiet(...devices);
  });

  test('an open socket does not silence the phone', async (hub, t) => {
    const device = await hub.device('ben', 'apns');
    const socket = new WebSocket(`${hub.site.nodes[0].url}/t/${hub.id}/v1/ws`);
    t.after(() => socket.terminate());
    const frames = [];
    await once(
      socket.on('message', (frame) => frames.push(JSON.parse(frame).type)),
      'open',
    );
    socket.send(JSON.stringify({ type: 'connect', token: await tokenFor('ben', { secret: hub.jwtSecret }) }));
    await until(() => frames.length > 0);
    await hub.tell('ben', 'Are you there?');
    await until(() => frames.includes('message.new'));
    await device.expect({ body: 'Are you there?' });
  });

  test('a streamed message is pushed once, when it is done', async (hub) => {
    const [device, id] = [await hub.device('ben'), await hub.group('ana', 'ben')];
    const stream = await hub.withinDelay(async () => {
      await hub.say('ana', id, 'Before');
      return hub.say('ana', id, 'Hel', { streaming: true });
    });
    const append = (piece) => hub.call('ana', 'POST', `/messages/${stream.id}/append`, piece);
    await device.expect({ body: 'Before' });
    await append({ offset: 3, text: 'lo' });
    await hub.assertQuiet(device);
    await append({ offset: 5, text: ' there', done: true });
    await device.expect({ body: 'Hello there', messageId: stream.id, badge: 3 });
    await hub.assertQuiet(device);
  });
});
