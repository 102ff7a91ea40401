// Runs the guide's examples against a real hub, and checks that the guide shows those same files.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { JWT_SECRET, ROOT, SERVER_KEY } from '../../clients/js/test/support/hub.js';
import { until, world } from '../../clients/js/test/support/world.js';
import { call, startOrderChat } from '../backend.js';
import { showBadge } from '../badge.js';
import { chatToken } from '../token.js';
import { registerWebhook, sendQueuedEmails, webhookServer } from '../webhook.js';

const EXAMPLES = join(ROOT, 'examples');
const ORDER = { id: '1042', buyerId: 'ana', sellerId: 'ben' };

async function app(t) {
  const parts = await world(t, { TIDINGS_WEBHOOKS_ALLOW_PRIVATE: 'true' });
  Object.assign(process.env, {
    TIDINGS_URL: parts.hub.url,
    TIDINGS_JWT_SECRET: JWT_SECRET,
    TIDINGS_SERVER_KEY: SERVER_KEY,
  });
  return parts;
}

async function listen(t, server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

test('the hub takes the tokens minted in Node and in Python', async (t) => {
  const { join } = await app(t);
  const script = 'from chat_token import chat_token; print(chat_token("ben", "Bén"), end="")';
  const tokens = {
    Ana: await chatToken({ id: 'ana', name: 'Ana' }),
    Bén: execFileSync('python3', ['-B', '-c', script], { cwd: EXAMPLES, encoding: 'utf8' }),
  };
  for (const [name, token] of Object.entries(tokens)) {
    assert.equal((await join('', { token })).getSnapshot().me.displayName, name);
  }
});

test("an order's chat is made once, and the badge follows it", async (t) => {
  const { hub } = await app(t);
  const tokens = createServer(async (_, response) => response.end(await chatToken({ id: 'ben', name: 'Ben' })));
  const badge = {};
  const client = showBadge(badge, hub.url, await listen(t, tokens));
  t.after(() => client.close());

  const id = await startOrderChat(ORDER);
  assert.equal(await startOrderChat(ORDER), id);
  await hub.say('ana', id, 'When does it ship?');
  await until(client, () => assert.deepEqual(badge, { textContent: '2', hidden: false }));
  assert.equal((await client.markRead(id)).readSeq, 2);
  await until(client, () => badge.hidden);
});

test("the backend's call takes an answer without a body", async (t) => {
  const { hub } = await app(t);
  assert.equal(await call('/users/lee/ban', {}, 'PUT'), null);
  await assert.rejects(hub.call('lee', 'GET', '/me'), { code: 'FORBIDDEN' });
});

test('the webhook queues only signed requests, and a bad address stops no one', { timeout: 60_000 }, async (t) => {
  const { hub } = await app(t);
  const queue = mkdtempSync(join(tmpdir(), 'tidings-emails-'));
  t.after(() => rmSync(queue, { recursive: true }));
  // The secret comes from registering the address, so the port is taken first.
  const front = createServer();
  const url = await listen(t, front);
  const server = webhookServer(await registerWebhook(url, 1), queue);
  front.on('request', (request, response) => {
    response.on('finish', () => front.emit('answered'));
    server.emit('request', request, response);
  });
  const unsigned = JSON.stringify({ data: { userId: 'ben', message: { body: 'unsigned' } } });
  assert.equal((await fetch(url, { method: 'POST', body: unsigned })).status, 400);

  await hub.say('ana', await hub.group('ana', 'ben', 'cyd'), 'Are you there?');
  while (readdirSync(queue).filter((name) => name.endsWith('.json')).length < 2) await once(front, 'answered');

  const sent = [];
  const logged = t.mock.method(console, 'error', () => {});
  await sendQueuedEmails(queue, async (userId, text) => {
    if (userId === 'ben') throw new Error('no such mailbox');
    sent.push([userId, text]);
  });
  assert.deepEqual(sent, [['cyd', 'Are you there?']]);
  assert.match(logged.mock.calls[0].arguments[0], /no such mailbox/);

  await sendQueuedEmails(queue, async (...email) => void sent.push(email));
  assert.deepEqual(sent.slice(1), [['ben', 'Are you there?']]);
  assert.deepEqual(readdirSync(queue), []);
});

test('the guide shows the files that these tests run', () => {
  const guide = readFileSync(join(ROOT, 'docs/add-chat-to-your-app.md'), 'utf8');
  const shown = [...guide.matchAll(/\(\.\.\/examples\/(\S+)\):\n\n```\w+\n(.*?)```/gs)];
  assert.equal(shown.length, 5);
  for (const [, file, code] of shown) assert.equal(code, readFileSync(join(EXAMPLES, file), 'utf8'), file);
});
