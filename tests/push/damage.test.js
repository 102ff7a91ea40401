// Tests how pushing copes with a stored device or message that is damaged.

import assert from 'node:assert/strict';
import { SERVER_KEY } from '../../clients/js/test/support/hub.js';
import { onOwnNode } from './support/suite.js';
import { until } from './support/until.js';

async function damagedRows(hub) {
  const headers = { Authorization: `Bearer ${SERVER_KEY}` };
  const metrics = await (await fetch(`${hub.site.nodes[0].url}/metrics`, { headers })).text();
  return Number(metrics.match(/^tidings_damaged_rows_total (\d+)/m)[1]);
}

const queueIsEmpty = (hub) =>
  until(async () => Number(await hub.site.database.sql('SELECT count(*) FROM pushes')) === 0, 'an empty queue');

onOwnNode('a damaged row stops no other push', (test) => {
  test('a device, until it is registered again', async (hub) => {
    const damaged = await hub.devicesAt('ben');
    const others = await hub.devicesAt('cyd');
    await hub.site.database.sql("UPDATE devices SET sealed_address = substr(sealed_address, 2) WHERE user_id = 'ben'");

    await hub.tell(['ben', 'cyd'], 'To both');

    for (const device of others) await device.expect({ body: 'To both' });
    await queueIsEmpty(hub);
    assert.ok((await damagedRows(hub)) >= damaged.length);
    for (const device of damaged) {
      await until(() => hub.site.log.match(`skipped a damaged device.*${device.id}`));
      assert.ok(!hub.site.log.includes(device.token));
      await hub.register('ben', device.address);
    }
    await hub.assertQuiet(...damaged, ...others);
  });

  test('a message', async (hub) => {
    const [ben, cyd] = [await hub.device('ben'), await hub.device('cyd')];

    const damaged = await hub.withinDelay(async () => {
      const message = await hub.tell('ben', 'Damaged');
      await hub.site.database.sql('UPDATE messages SET sealed = substr(sealed, 2)');
      await hub.tell('cyd', 'Intact');
      return message;
    });

    await cyd.expect({ body: 'Intact' });
    await until(() => hub.site.log.match(`skipped a damaged message.*${damaged.id}`));
    assert.ok((await damagedRows(hub)) >= 1);
    await hub.assertQuiet(ben, cyd);
  });
});
