// Tests the client in a real browser, for what Node cannot show: the limit on connections that tabs share, CORS
// preflights, dead keep-alive connections and `localStorage`.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { after, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { chromium } from 'playwright-core';
import { ROOT, tokenFor } from './support/hub.js';
import { storedBodies, world } from './support/world.js';

const PAGE = `<script type="module">
  import { TidingsClient } from '/index.js';
  window.start = (options) => (window.client = new TidingsClient({ ...options, storage: localStorage })).ready();
</script>`;

const folders = process.env.PATH.split(delimiter);
const browser = await chromium.launch({ executablePath: folders.map((it) => join(it, 'chromium')).find(existsSync) });
after(() => browser.close());

/** An app on an origin of its own. */
async function serveApp(t) {
  const server = createServer(async ({ url }, response) => {
    const script = /^(\/[\w-]+)+\.js$/.test(url) && (await readFile(`${ROOT}clients/js/src${url}`));
    response.setHeader('Content-Type', script ? 'text/javascript' : 'text/html').end(script || PAGE);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

async function browse(t) {
  const context = await browser.newContext();
  t.after(() => context.close());
  const { hub, link } = await world(t);
  const [app, token, id] = [await serveApp(t), await tokenFor('ben'), await hub.group('ana', 'ben')];
  const open = async (options, address = app) => {
    const tab = await context.newPage();
    await tab.goto(address);
    await tab.evaluate((all) => globalThis.start(all), { url: link.url, token, ...options });
    return tab;
  };
  return { hub, link, id, open };
}

/** Well within the 25 s of a poll or a heartbeat. */
const SOON = { timeout: 9000, polling: 50 };
const counts = (tab, total) =>
  tab.waitForFunction((it) => globalThis.client.getSnapshot().unread.total === it, total, SOON);

async function sendsSoon(tab, id) {
  const sent = tab.evaluate((it) => globalThis.client.send(it, 'hello').then(() => true), id);
  const late = sleep(SOON.timeout, false, { ref: false });
  assert.ok(await Promise.race([sent, late]), 'the send waited for a connection');
}

test('eight polling tabs all send and hear, also once the first have closed', async (t) => {
  const { hub, id, open } = await browse(t);
  const tabs = [];
  while (tabs.length < 8) tabs.push(await open({ transport: 'polling' }));
  for (const tab of tabs) await sendsSoon(tab, id);
  await hub.say('ana', id, 'to all');
  for (const tab of tabs) await counts(tab, 1);
  for (const tab of tabs.splice(0, 2)) await tab.close();
  await hub.say('ana', id, 'to the rest');
  for (const tab of tabs) await counts(tab, 2);
});

test('a poll gives way to a send when tabs of other origins have the other connections', async (t) => {
  const { id, open } = await browse(t);
  const tabs = [];
  while (tabs.length < 6) tabs.push(await open({ transport: 'polling' }, await serveApp(t)));
  await sendsSoon(tabs[0], id);
});

test('sends from another origin share one preflight', async (t) => {
  const { link, id, open } = await browse(t);
  const tab = await open();
  await sendsSoon(tab, id);
  const before = link.preflights;
  for (let sent = 0; sent < 10; sent++) await sendsSoon(tab, id);
  // The calls of the start may still be on their way.
  assert.ok(before > 0 && link.preflights - before < 5, `${before} preflights became ${link.preflights}`);
});

/** Leaves the browser with every connection that it keeps to a host, and then lets them all die. */
async function fallAsleep(tab, link) {
  await tab.waitForFunction(() => globalThis.client.getSnapshot().connection.state === 'online');
  const burst = () => Promise.all(Array.from({ length: 20 }, () => globalThis.client.listConversations()));
  for (let tries = 0; link.httpConnections < 6; tries++) {
    assert.ok(tries < 20, `the browser keeps only ${link.httpConnections} connections`);
    await tab.evaluate(burst);
  }
  link.freeze();
}

const WAKINGS = {
  'comes online': () => globalThis.dispatchEvent(new Event('online')),
  'becomes visible': () => globalThis.document.dispatchEvent(new Event('visibilitychange')),
};

for (const transport of ['auto', 'polling']) {
  for (const [how, wake] of Object.entries(WAKINGS)) {
    test(`a link that died in sleep is replaced when the page ${how} (${transport})`, async (t) => {
      const { hub, link, id, open } = await browse(t);
      const tab = await open({ transport, timing: { timeout: 2000 } });
      await fallAsleep(tab, link);
      await hub.say('ana', id, 'while asleep');
      await tab.evaluate(wake);
      await counts(tab, 1);
      await sendsSoon(tab, id);
    });
  }
}

test('an upload works once a socket that died unnoticed is replaced', async (t) => {
  const { hub, link, id, open } = await browse(t);
  const tab = await open({ timing: { heartbeat: 500, timeout: 3000 } });
  await fallAsleep(tab, link);
  await hub.say('ana', id, 'unnoticed');
  await counts(tab, 1);
  const file = await tab.evaluate((it) => globalThis.client.upload(it, new File(['hi'], 'hi.txt')), id);
  assert.equal(file.name, 'hi.txt');
});

test('dead connections cost a send one timeout, not one each', async (t) => {
  const { link, id, open } = await browse(t);
  const tab = await open({ timing: { timeout: 2000 } });
  await fallAsleep(tab, link);
  await sendsSoon(tab, id);
});

test('a guest with any name connects, and their unsent message outlives the tab', async (t) => {
  const { hub, open } = await browse(t);
  await hub.call(null, 'PATCH', '/settings', { guestsEnabled: true });
  const options = { token: undefined, guest: { deviceId: 'd'.repeat(16), userId: 'José 李', platform: 'web' } };
  const first = await open(options);
  const id = await first.evaluate(async () => {
    const { id } = await globalThis.client.createConversation({ type: 'group' });
    globalThis.client.goOffline();
    globalThis.client.send(id, 'unsent');
    return id;
  });
  await first.close();
  const second = await open(options);
  await second.waitForFunction(() => globalThis.client.getSnapshot().conversations[0].lastSeq === 1, null, SOON);
  assert.deepEqual(await storedBodies(hub, id), ['unsent']);
});
