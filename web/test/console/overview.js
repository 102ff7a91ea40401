// Tests the console's overview: its message chart and its health panel.

import assert from 'node:assert/strict';
import { eventually, many, test } from '../support/browser.js';
import { standIn, world } from './support.js';

test('the overview plots messages, and follows the health of webhooks and of the hub', async (t) => {
  const { hub, backend, id, enter } = await world(t);
  const endpoint = await standIn(t, 500);
  await backend('POST', '/webhooks', { url: endpoint.url, events: ['message.new'] });
  await many(7, (index) => hub.say('ana', id, `Hello ${index}`));
  const desk = await enter('');
  await desk.shows('.figures div:is(:first-child, :last-child) dd', '0', '7');
  const days = await desk.root.locator('.plot li').allTextContents();
  assert.deepEqual([days.length, days.reduce((sum, day) => sum + Number(day.split(': ')[1]), 0)], [30, 7]);
  await desk.shows('.health .tag', 'Healthy', 'Not used', 'Failing', 'Healthy');
  await desk.inspect('overview');

  await hub.kill();
  await eventually(() => desk.root.locator('.health .tag').allTextContents(), Array(4).fill('Unknown'));
  await desk.shows('[role=alert]', 'no answer from the hub');
});

test('the overview says when Redis or the database is away', async (t) => {
  const desk = await (await world(t)).enter('audit');
  let answer = { json: { status: 'ok', redis: 'down' } };
  await desk.page.route('**/readyz', (route) => route.fulfill(answer));
  await desk.follow('Overview');
  await desk.shows('.health:has(.bad) strong', 'Redis');
  answer = { status: 503, json: { code: 'UNAVAILABLE', detail: 'the database is read-only' } };
  await desk.shows('.health:has(.bad) :is(strong, .muted)', 'Database', 'the database is read-only');
});
