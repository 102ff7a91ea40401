import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from './support/hub.js';

const APP = `
import { TidingsClient, TidingsError, type Message, type Snapshot } from 'tidings-client';
export async function greet(client: TidingsClient): Promise<Message> {
  const snapshot: Snapshot = client.getSnapshot();
  // @ts-expect-error A body is text.
  client.send('id', { body: 1 });
  return client.send(snapshot.conversations[0].id, 'hello');
}
console.log(new TidingsError('BLOCKED', 'no').code, typeof TidingsClient);
`;

test('packs from a fresh checkout, with declarations and no dependency', (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'tidings-package-'));
  t.after(() => rmSync(folder, { recursive: true }));
  const [checkout, app] = [join(folder, 'checkout'), join(folder, 'app')];
  const run = (cwd, program, ...args) => execFileSync(program, args, { cwd, encoding: 'utf8', stdio: 'pipe' });
  cpSync(join(ROOT, 'clients/js'), checkout, { recursive: true, filter: (file) => basename(file) !== 'types' });
  const tarball = run(checkout, 'npm', 'pack', '--prefer-offline').trim().split('\n').at(-1);

  mkdirSync(app);
  writeFileSync(join(app, 'package.json'), '{"type":"module"}');
  writeFileSync(join(app, 'app.ts'), APP);
  run(app, 'npm', 'install', '--offline', join(checkout, tarball));
  const installed = readdirSync(join(app, 'node_modules')).filter((name) => !name.startsWith('.'));
  assert.deepEqual(installed, ['tidings-client']);
  assert.match(readFileSync(join(app, 'node_modules/tidings-client/LICENSE'), 'utf8'), /Apache/);
  run(app, join(ROOT, 'node_modules/.bin/tsc'), '--strict', '--module', 'nodenext', '--target', 'es2022', 'app.ts');
  assert.equal(run(app, process.execPath, 'app.js'), 'BLOCKED function\n');
});
