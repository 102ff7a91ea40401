// Tests live delivery over sockets and polling, across restarts, and in the demo.

import assert from 'node:assert/strict';
import { Screen, audit, visit, test, world } from '../support/browser.js';
import { startDemo } from '../support/demo.js';

test('two users chat, with presence, typing and receipts', async (t) => {
  const { enter } = await world(t);
  const [ana, ben] = [await enter('ana'), await enter('ben')];
  await ana.open('ben');
  await ana.shows('.conversation header small', 'Online');
  await ana.say('Hello, Ben');
  await ana.shows('.receipt', 'Sent');
  await ben.open('ana');
  await ana.shows('.receipt', 'Seen');
  await ben.field.fill('Hi');
  await ana.shows('.typing', 'ben is typing…');
  await ben.say('Hi, Ana');
  for (const screen of [ana, ben]) await screen.shows('.body', 'Hello, Ben', 'Hi, Ana');
  await ana.shows('.typing', '');
  await ben.page.close();
  await ana.root.getByText('Last seen').waitFor();
});

test('a restart of the server loses and repeats nothing', async (t) => {
  const { hub, id, enter } = await world(t);
  const ana = await (await enter('ana')).open('ben');
  await hub.say('ben', id, 'before');
  await ana.shows('.body', 'before');
  await hub.kill();
  await ana.shows('.connection', 'Reconnecting…');
  await ana.say('during');
  await ana.shows('.pending .body', 'during');
  await hub.launch();
  await ana.shows('.message:not(.pending) .body', 'before', 'during');
  await hub.say('ben', id, 'after');
  await ana.shows('.body', 'before', 'during', 'after');
  await ana.shows('.banner', '');
});

test('the page polls while sockets are blocked, and returns to one', async (t) => {
  const { hub, link, id, enter } = await world(t);
  link.upgrades = 'refuse';
  const ana = await (await enter('ana')).open('ben');
  await ana.shows('.connection', 'Live, by polling');
  await hub.say('ben', id, 'over HTTP');
  await ana.say('got it');
  await ana.shows('.message:not(.pending) .body', 'over HTTP', 'got it');
  link.upgrades = 'pass';
  await ana.shows('.connection', 'Live');
});

test('the demo shows resume, polling and a streamed answer', async (t) => {
  const page = await visit(t, (await startDemo(t)).address, { viewport: { width: 1440, height: 800 } });
  const [ana, ben] = ['Ana', 'Ben'].map(
    (name) => new Screen(page, page.getByRole('region', { name: `${name}’s device` })),
  );
  await ben.shows('h2', 'Ana Sample');
  await audit(page, 'demo');
  await ben.button('Offline').click();
  await ben.shows('.connection', 'Offline');
  await ben.say('from the tunnel');
  await ana.say('from the coast');
  await ana.shows('.message:last-child:not(.pending) .body', 'from the coast');
  await ben.shows('.pending .body', 'from the tunnel');
  assert.equal(await ben.message('from the coast').count(), 0);

  await ben.button('Polling').click();
  await ben.shows('.connection', 'Live, by polling');
  for (const screen of [ana, ben]) {
    await screen.shows('.message:nth-last-child(-n + 2):not(.pending) .body', 'from the coast', 'from the tunnel');
  }
  await ben.button('Socket').click();
  await ben.shows('.connection', 'Live');

  await ana.open('Demo Assistant');
  await ana.say('Hello?');
  await ana.root.locator('.streaming').waitFor();
  await ana.root.locator('.message:not(.streaming)', { hasText: 'as soon as I am done.' }).waitFor();
});

test('the page of a demo that was started again says what to open', async (t) => {
  const first = await startDemo(t);
  const page = await visit(t, first.address);
  await page.getByRole('region', { name: 'Ben’s device' }).waitFor();
  await first.stop('SIGINT');
  await startDemo(t, { TIDINGS_LISTEN: new URL(first.url).host });
  await page.getByText('Open the address that the running demo printed').nth(1).waitFor();
});
