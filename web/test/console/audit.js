// Tests the console's Audit view: what it lists, its pages and its filter.

import assert from 'node:assert/strict';
import { eventually, many, test } from '../support/browser.js';
import { OPERATOR, world } from './support.js';

test('the trail names who read and who banned, and pages', async (t) => {
  const { backend, id, enter } = await world(t);
  await many(50, (index) => backend('PATCH', '/settings', { pushDelaySeconds: 100 + index }));
  const desk = await enter(`conversations?id=${id}`);
  await desk.sees('No messages.');
  await desk.follow('Ben Okafor');
  await desk.press('Ban');
  await desk.agree('Ban');
  await desk.follow('Audit');
  for (const deed of ['Banned Ben Okafor ben', `Read the conversation ${id}`, 'Listed or searched conversations']) {
    await desk.sees(deed, desk.root.locator('.audit-entry', { hasText: OPERATOR }));
  }
  await desk.inspect('audit');
  await desk.press('Show more');
  await eventually(() => desk.root.locator('.audit-entry', { hasText: 'The backend' }).count(), 50);
});

test('the trail is filtered by action, on later pages and after Back too', async (t) => {
  const { hub, backend, enter } = await world(t);
  await backend('PUT', '/users/ben/ban', {});
  await many(51, (index) => backend('PATCH', '/settings', { pushDelaySeconds: 100 + index }));
  const desk = await enter('audit');
  const filter = desk.root.getByLabel('Action');
  const { components } = await (await fetch(`${hub.url}/openapi.json`)).json();
  const offered = await filter.locator('option').evaluateAll((all) => all.map(({ value }) => value));
  assert.deepEqual(offered, ['', ...components.schemas.AuditAction.enum]);
  const deeds = (...texts) => desk.shows('.audit-entry p:first-child', ...texts);
  await filter.selectOption('Erasures');
  await desk.sees('Nothing has been noted.');
  await filter.selectOption('Settings');
  await desk.press('Show more');
  await deeds(...Array(51).fill('Changed the settings '));
  await filter.selectOption('Bans');
  await desk.follow('Ben Okafor');
  await desk.shows('h1', 'Ben Okafor');
  await desk.page.goBack();
  await deeds('Banned Ben Okafor ben');
});
