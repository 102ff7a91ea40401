// Tests that the client works without the browser and Node globals that React Native lacks.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { Hub, ROOT, tokenFor } from './support/hub.js';

test('works with only the globals of React Native', async (t) => {
  const hub = await Hub.start(t);
  const app = [`${ROOT}clients/js/test/support/native-app.js`, hub.url, await tokenFor('zoë'), await hub.group('zoë')];
  const { stdout } = await promisify(execFile)(process.execPath, ['--experimental-vm-modules', ...app], {
    timeout: 30_000,
  });
  assert.equal(stdout, 'socket: saved,Grüße 北京 auto\npolling: saved,Grüße 北京 auto,Grüße 北京 polling\n');
});
