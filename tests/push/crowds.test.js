// Tests that the pushes of large groups and those of small conversations do not wait for each other.

import assert from 'node:assert/strict';
import { sqlite } from './support/databases.js';
import { all, inTurns, times } from './support/many.js';
import { onOwnNode, onSharedNode } from './support/suite.js';
import { PROVIDERS } from './support/tenant.js';
import { until } from './support/until.js';

const NEVER = new Promise(() => {});
/** A lane that has had no answer yet sends to this many devices at once. */
const WINDOW = 128;
const MEMBERS_PER_CALL = 500;

/** Creates a group of Ana, `count` members without devices, and then `users`. */
async function largeGroup(hub, count, ...users) {
  const id = await hub.group('ana');
  const rest = [...times(count, (index) => `member-${index}`), ...users];
  while (rest.length > 0) {
    await hub.call(null, 'POST', `/conversations/${id}/members`, { memberIds: rest.splice(0, MEMBERS_PER_CALL) });
  }
  return id;
}

/** Registers more devices than the window holds. Their provider never answers for them. */
async function stuckDevices(hub, provider) {
  const users = times(10, (index) => `stuck-${index}`);
  const owners = times(WINDOW + 30, (index) => users[index % users.length]);
  const devices = await inTurns(owners, (user) => hub.device(user, provider));
  for (const device of devices) device.standingAnswer = NEVER;
  return { users, devices };
}

/** Shows that `device` gets a message while `stuck` ones fill the window. A busy machine may need a few tries. */
function assertOvertakes(hub, stuck, device, conversation) {
  return until(async () => {
    const open = stuck.map(({ attempts }) => attempts.at(-1)?.call).filter((call) => call?.isOpen);
    if (open.length < WINDOW) return false;
    const message = await hub.say('ana', conversation, 'Overtaking');
    await device.expect({ messageId: message.id });
    return open.every(({ isOpen }) => isOpen);
  }, 'a push while the window stays full');
}

onSharedNode('large groups', (test) => {
  for (const provider of PROVIDERS) {
    test(`${provider}: a direct message overtakes a large group that fills the window`, async (hub) => {
      const { users, devices } = await stuckDevices(hub, provider);
      const device = await hub.device('ben', provider);
      const direct = await hub.call('ana', 'POST', '/conversations', { memberIds: ['ben'] });
      await hub.say('ana', await largeGroup(hub, 100, ...users), 'For all');
      await assertOvertakes(hub, devices, device, direct.id);
    });
  }

  test('a large group is served while small conversations fill the window', async (hub) => {
    const { users, devices } = await stuckDevices(hub, 'apns');
    const device = await hub.device('ben', 'apns');
    const group = await largeGroup(hub, 100, 'ben');
    await hub.tell(users);
    await assertOvertakes(hub, devices, device, group);
  });

  test('members of every step get a message once, and lose its badge when it is deleted', async (hub) => {
    const users = ['member-0', 'member-1023', 'member-1024', 'member-2099'];
    const devices = await all(users, (user) => hub.device(user, 'apns'));
    const message = await hub.say('ana', await largeGroup(hub, 2100), 'For all');
    await all(devices, (device) => device.expect({ messageId: message.id, badge: 1 }));
    await hub.call('ana', 'DELETE', `/messages/${message.id}`);
    await all(devices, (device) => device.expect({ isAlert: false, badge: 0 }));
    await hub.assertQuiet(...devices);
  });
});

onOwnNode('planning for large groups', (test, database) => {
  /** While this trigger exists, the planner takes the first step through a group's members again and again. */
  const ENDLESS =
    database === sqlite
      ? 'CREATE TRIGGER endless BEFORE UPDATE OF joined_after ON push_ranges BEGIN SELECT RAISE(IGNORE); END'
      : `CREATE FUNCTION endless() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
         CREATE TRIGGER endless BEFORE UPDATE OF joined_after ON push_ranges FOR EACH ROW EXECUTE FUNCTION endless()`;
  const DROP_ENDLESS = database === sqlite ? 'DROP TRIGGER endless' : 'DROP FUNCTION endless CASCADE';

  test('a group that is never finished holds up no other, and goes on after a crash', async (hub) => {
    const { sql } = hub.site.database;
    const ranges = async () => (await sql('SELECT first_seq, last_seq FROM push_ranges')).trim();
    const [ben, cleo] = await all(['ben', 'cleo'], (user) => hub.device(user));
    const endless = await largeGroup(hub, 1100, 'cleo');
    await sql(ENDLESS);
    await hub.say('ana', endless, 'First');
    await until(async () => (await ranges()) === '1|1');

    await hub.assertQuiet(ben);
    await hub.say('ana', await largeGroup(hub, 100, 'ben'), 'For another large group');
    await ben.expect({ body: 'For another large group' });
    await hub.say('ana', endless, 'Second');
    await until(async () => (await ranges()) === '1|2');
    // The cursors have passed the second message once a later one has been pushed.
    await hub.assertQuiet(ben);
    assert.deepEqual(cleo.attempts, []);

    await hub.site.stop('SIGKILL');
    await sql(DROP_ENDLESS);
    await hub.site.launch();
    await cleo.expect({ body: 'Second', badge: 2 });
    await until(async () => (await ranges()) === '');
    await hub.assertQuiet(cleo);
  });
});
