// Tests that the example shop starts with one command, and that a buyer and the seller can chat in it.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { BINARY, ROOT } from '../../clients/js/test/support/hub.js';
import { PHONE, Screen, audit, test, visit } from '../../web/test/support/browser.js';

test('one command starts the shop, where a buyer and the seller chat', async (t) => {
  const home = mkdtempSync(join(tmpdir(), 'tidings-example-'));
  const env = { TIDINGS_BIN: BINARY, PORT: '0', TMPDIR: home, TIDINGS_DATABASE_URL: 'not a URL' };
  const shop = spawn(process.execPath, ['examples/shop/start.js'], {
    cwd: ROOT,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const ended = once(shop, 'exit');
  t.after(async () => {
    shop.kill();
    await ended;
    rmSync(home, { recursive: true });
  });
  const printed = {};
  for await (const line of createInterface(shop.stdout)) {
    const [, name, value] = line.match(/(\w+)(?:=|: )(\S+)$/) ?? [];
    printed[name] = value;
    if (name === 'Ben') break;
  }
  const origins = [printed.TIDINGS_URL];
  const ana = new Screen(await visit(t, printed.Ana, { origins, ...PHONE }));
  const ben = new Screen(await visit(t, printed.Ben, { origins }));

  await ana.button('Open the chat').waitFor();
  await audit(ana.page, 'shop-front');
  await ana.button('Open the chat').tap();
  await ana.say('Is the teapot in stock?');
  await ben.shows('tidings-badge .badge', '1');
  await ana.button('Close').tap();
  await ana.button('Order').first().tap();
  await ana.shows('.body', 'The order is placed.');
  await ana.say('When does it ship?');
  await ben.shows('.entry .topic', 'Order 1001');
  await ben.root.locator('.entry', { hasText: 'Order 1001' }).click();
  await ben.say('Today.');
  await ana.shows('.body, .receipt', 'The order is placed.', 'When does it ship?', 'Seen', 'Today.');
  await audit(ana.page, 'shop-order');
  await audit(ben.page, 'shop-inbox');

  const headers = { Authorization: `Bearer ${printed.TIDINGS_SERVER_KEY}` };
  assert.equal((await (await fetch(`${printed.TIDINGS_URL}/v1/conversations`, { headers })).json()).items.length, 2);
  shop.kill('SIGINT');
  assert.deepEqual([(await ended)[0], readdirSync(home)], [0, []]);
});
