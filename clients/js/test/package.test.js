// Tests that the npm package can be packed and installed, and that a TypeScript app compiles and runs against it.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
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

const ADAPTERS = `
import type { ChatTransport, UIMessage } from 'ai';
import { TidingsClient } from 'tidings-client';
import { TidingsChatTransport, streamReply, toUIMessages } from 'tidings-client/ai';
import { TidingsProvider, useInbox, useThread, useUnread } from 'tidings-client/react';
export const transport = (client: TidingsClient): ChatTransport<UIMessage> => new TidingsChatTransport({ client });
export const stored = () => new TidingsClient({ url: '', token: '', storage: localStorage });
export function Chat(): UIMessage[] {
  // @ts-expect-error A count is a number.
  const count: string = useUnread();
  // @ts-expect-error A title may be null.
  const title: string = useInbox().conversations[0].title;
  return toUIMessages(useThread(count + title).messages, 'ana');
}
console.log(typeof TidingsProvider, typeof streamReply);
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
  run(checkout, join(ROOT, 'node_modules/.bin/publint'), 'run', tarball, '--strict');

  for (const peer of ['react', 'ai', '@types'])
    symlinkSync(join(ROOT, 'node_modules', peer), join(app, 'node_modules', peer));
  writeFileSync(join(app, 'adapters.ts'), ADAPTERS);
  const flags = ['--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022'];
  run(app, join(ROOT, 'node_modules/.bin/tsc'), ...flags, 'adapters.ts');
  assert.equal(run(app, process.execPath, 'adapters.js'), 'function function\n');
});
