// Tests pushing across the life of an installation, such as when nodes restart or keys change.

import assert from 'node:assert/strict';
import { join } from 'node:path';
import { postgres, sqlite } from './support/databases.js';
import { Installation, encryptionKey } from './support/installation.js';
import { all } from './support/many.js';
import { onOwnNode } from './support/suite.js';
import { PHONES } from './support/tenant.js';
import { until } from './support/until.js';

const DAY_IN_MICROSECONDS = 24 * 3600 * 1e6;

/** Until then a push counts as under way, and may come twice. */
const settled = (hub) => until(async () => (await hub.site.database.sql('SELECT count(*) FROM pushes')) === '0\n');

onOwnNode('nodes and data', (test, database) => {
  for (const signal of ['SIGTERM', 'SIGKILL']) {
    test(`after ${signal} a node sends what was due or within the delay, and nothing twice`, async (hub) => {
      const [devices, failing] = [await hub.devicesAt('ben'), await hub.device('cleo')];
      await hub.assertQuiet(...devices);
      await settled(hub);
      failing.standingAnswer = { status: 503 };
      await hub.tell('cleo', 'Due');
      await until(async () => (await hub.listed(failing)).lastError);
      await hub.withinDelay(async () => {
        await hub.tell('ben', 'Within the delay');
        await hub.site.restart({}, signal);
        failing.standingAnswer = undefined;
        await failing.expect({ body: 'Due' });
      });
      await all(devices, (device) => device.expect({ body: 'Within the delay', badge: 2 }));
      await hub.assertQuiet(failing, ...devices);
    });
  }

  test('what is a day old is dropped, and what is nearly so has little time to live', async (hub) => {
    const [old, younger] = [await hub.device('ben'), await hub.device('cleo', 'apns')];
    const releases = [old.holdAnswer(), younger.holdAnswer()];
    await hub.tell(['ben', 'cleo']);
    await all([old, younger], (device) => device.attempt(1));
    const age = `${DAY_IN_MICROSECONDS} - CASE WHEN lane = 'apns' THEN 600000000 ELSE 0 END`;
    await hub.site.database.sql(`UPDATE pushes SET happened_at = happened_at - (${age})`);
    releases.forEach((release) => release({ status: 503 }));
    assert.ok((await younger.expect()).ttl <= 600);
    await hub.assertQuiet(old, younger);
  });

  test('a tenant without devices has nothing to follow', async (hub) => {
    const rows = () =>
      hub.site.database.sql('SELECT (SELECT count(*) FROM push_cursors) + (SELECT count(*) FROM pushes)');
    await hub.provider('apns');
    await hub.tell('ben');
    assert.equal(await rows(), '0\n');
    const { id } = await hub.device('ben');
    assert.equal(await rows(), '1\n');
    await hub.call('ben', 'DELETE', `/devices/${id}`);
    await until(async () => (await rows()) === '0\n');
  });

  test('after keys reseal the old key is not needed', async (hub) => {
    const [{ site }, devices, key] = [hub, await hub.devicesAt('ben'), encryptionKey()];
    await site.restart({ TIDINGS_ENCRYPTION_KEYS: `${key},${site.env.TIDINGS_ENCRYPTION_KEYS}` });
    await site.command('keys', 'reseal');
    await site.restart({ TIDINGS_ENCRYPTION_KEYS: key });
    await hub.assertQuiet(...devices);
    for (const { id, address } of devices) assert.equal((await hub.register('ben', address)).id, id);
  });

  const other = database === sqlite ? postgres : sqlite;
  test(`a move to ${other.name} keeps the key, the devices, the settings and notify`, async (hub, t) => {
    const [devices, disabled] = [await hub.devicesAt('ben'), await hub.device('cleo', 'apns')];
    disabled.answers.push({ status: 400, body: { reason: 'BadDeviceToken' } });
    await hub.testPush('cleo');
    await hub.set({ pushContact: 'mailto:ops@chat.example', pushDelaySeconds: 1 });
    const [{ conversationId }, silenced] = [await hub.tell('ben'), await hub.group('ana', 'ben')];
    await hub.prefer('ben', silenced, { notify: 'none' });
    await all(devices, (device) => device.expect({ badge: 1 }));
    const lasting = ({ id, provider, state, environment, registeredAt }) => [
      id,
      provider,
      state,
      environment,
      registeredAt,
    ];
    const state = async () => [
      await hub.publicKey(),
      await hub.set({}),
      (await all(['ben', 'cleo'], hub.devices)).flat().map(lasting),
    ];
    const [before, file] = [await state(), join(hub.site.folder, 'chat.jsonl')];

    await hub.site.stop();
    await hub.site.command('export', file);
    const site = (hub.site = await Installation.create(other));
    t.after(() => site.remove());
    for (let times = 2; times > 0; times--) await site.command('import', file);
    await site.launch();

    assert.deepEqual(await state(), before);
    await all(PHONES, async (name) => hub.setProvider(name, (await hub.provider(name)).credentials));
    await hub.read('ben', conversationId);
    await all(devices.slice(1), (phone) => phone.expect({ badge: 0, isAlert: false }));
    await hub.say('ana', silenced, 'Not pushed');
    await hub.assertQuiet(...devices);
  });

  if (database === sqlite) return;
  for (const signal of ['SIGTERM', 'SIGKILL']) {
    test(`two nodes give one push, and after ${signal} the other takes over`, async (hub) => {
      const [{ site }, devices, id] = [hub, await hub.devicesAt('ben'), await hub.group('ana', 'ben')];
      // The first node has the lease from here on.
      await hub.assertQuiet(...devices);
      await site.launch();
      for (const node of [...site.nodes, ...site.nodes]) {
        const message = await hub.call('ana', 'POST', `/conversations/${id}/messages`, { body: 'Hi' }, node);
        await all(devices, (device) => device.expect({ messageId: message.id }));
      }
      const cleo = Object.assign((await hub.provider('webpush')).newDevice(), { user: 'cleo' });
      await hub.call('cleo', 'PUT', '/devices', cleo.address, site.nodes[1]);
      await hub.assertQuiet(cleo, ...devices);
      await settled(hub);

      cleo.holdAnswer();
      await hub.tell('cleo', 'Under way');
      await cleo.attempt(2);
      await site.stop(signal);
      await hub.assertQuiet(...devices);
      await cleo.expect({ body: 'Under way' });
      await hub.assertQuiet(cleo, ...devices);
    });
  }
});
