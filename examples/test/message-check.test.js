// Tests the example of a message check, which hides phone numbers and refuses links.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Hub, ROOT } from '../../clients/js/test/support/hub.js';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

test('the check hides phone numbers, and refuses links and unsigned requests', { timeout: 30_000 }, async (t) => {
  const hub = await Hub.start(t, { TIDINGS_WEBHOOKS_ALLOW_PRIVATE: 'true' });
  // The secret comes from registering the address, so the port is chosen first.
  const port = await freePort();
  const url = `http://127.0.0.1:${port}/`;
  const { secret } = await hub.call(null, 'PUT', '/message-check', { url, timeoutMs: 8000, onFailure: 'refuse' });
  const env = { TIDINGS_CHECK_SECRET: secret, PORT: String(port) };
  const endpoint = spawn(process.execPath, ['examples/message-check.js'], { cwd: ROOT, env, stdio: 'inherit' });
  t.after(() => endpoint.kill());

  const unsigned = { method: 'POST', body: JSON.stringify({ data: { body: 'unsigned' } }) };
  let answer;
  while (!answer) answer = await fetch(url, unsigned).catch(() => sleep(50, undefined, { signal: t.signal }));
  assert.equal(answer.status, 401);

  const id = await hub.group('ana', 'ben');
  assert.equal((await hub.say('ana', id, 'Is order 1042 ready?')).body, 'Is order 1042 ready?');
  assert.equal((await hub.say('ana', id, 'Call +1 (555) 010-0199 now')).body, 'Call [number hidden] now');
  await assert.rejects(hub.say('ana', id, 'Pay at https://example.com'), {
    code: 'MESSAGE_REFUSED',
    detail: 'Please leave out links.',
  });
});
