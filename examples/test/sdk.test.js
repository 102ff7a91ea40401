// Tests the examples that use clients and types generated from the OpenAPI document.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { Hub, ROOT, SERVER_KEY, tokenFor } from '../../clients/js/test/support/hub.js';

const MANUAL = readFileSync(join(ROOT, 'docs/other-languages.md'), 'utf8');

/** A folder with the examples, and a way to run commands there against a new hub. */
async function project(t) {
  const [hub, folder] = [await Hub.start(t), mkdtempSync(join(tmpdir(), 'tidings-sdk-'))];
  t.after(() => rmSync(folder, { recursive: true }));
  cpSync(join(ROOT, 'examples/sdk'), folder, { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  writeFileSync(join(folder, 'package.json'), '{"type": "module"}');
  const env = { ...process.env, TIDINGS_URL: hub.url, TIDINGS_SERVER_KEY: SERVER_KEY, PYTHONPATH: folder };
  const run = (program, ...words) => {
    const { status, stdout, stderr } = spawnSync(program, words, {
      cwd: folder,
      env: { ...env, no_proxy: '127.0.0.1' },
      encoding: 'utf8',
    });
    assert.equal(status, 0, stdout + stderr);
    return stdout.trim();
  };
  const documented = (start) =>
    MANUAL.split('\n')
      .find((line) => line.startsWith(start))
      .replace('$TIDINGS_URL', hub.url)
      .split(' ');
  return { hub, folder, run, documented };
}

/** Gives Ben one event of each kind. */
async function causeEveryEvent(hub) {
  const id = await hub.group('ana', 'ben');
  const [chat, message] = [
    `/conversations/${id}`,
    `/messages/${(await hub.say('ana', id, 'a', { streaming: true })).id}`,
  ];
  const calls = [
    ['ana', 'POST', `${message}/append`, { offset: 1, text: 'b', done: true }],
    ['ana', 'PUT', `${message}/reactions/x`],
    ['ana', 'DELETE', `${message}/reactions/x`],
    ['ana', 'PATCH', message, { metadata: { edited: [1] } }],
    ['ben', 'POST', `${chat}/read`],
    ['ana', 'DELETE', `/messages/${(await hub.say('ana', id, 'c')).id}`],
    ['ana', 'PATCH', chat, { title: 'Renamed' }],
    ['ben', 'PATCH', `${chat}/me`, { muted: true }],
    ['ana', 'POST', `${chat}/members`, { memberIds: ['cyd'] }],
    ['ana', 'PATCH', `${chat}/members/cyd`, { role: 'admin' }],
    ['ana', 'DELETE', `${chat}/members/cyd`],
    ['ben', 'PUT', '/blocks/cyd'],
    ['ana', 'DELETE', `/conversations/${await hub.group('ana', 'ben')}/members/ben`],
  ];
  for (const call of calls) await hub.call(...call);

  // A poll that asks for summaries gets these two as merged frames.
  const crowd = await hub.group('ana', 'ben');
  const memberIds = Array.from({ length: 100 }, (_, index) => `user-${index}`);
  await hub.call('ana', 'POST', `/conversations/${crowd}/members`, { memberIds });
  await hub.call('ana', 'PUT', `/messages/${(await hub.say('ana', crowd, 'd')).id}/reactions/x`);
}

test('a client from openapi-python-client writes, polls every event and downloads', async (t) => {
  const { hub, folder, run, documented } = await project(t);
  const python = process.env.TIDINGS_TEST_SDK_PYTHON ?? assert.fail('run scripts/check-js');
  writeFileSync(join(folder, 'unformatted.json'), '{"post_hooks": []}');
  const [, ...words] = documented('openapi-python-client');
  run(python, '-m', 'openapi_python_client', ...words, '--fail-on-warning', '--config', 'unformatted.json');
  const { cursor } = await hub.call('ben', 'GET', '/events');

  const message = run(python, 'receipt.py');
  await causeEveryEvent(hub);

  const script = join(ROOT, 'examples/test/read_back.py');
  const { events, ...rest } = JSON.parse(run(python, script, hub.url, await tokenFor('ben'), cursor, message));
  assert.deepEqual(rest, {
    metadata: { order: 1042 },
    file: 'Paid',
    conversations: 3,
    readSeq: 1,
    refusal: 'NOT_FOUND',
  });
  const { schemas } = (await (await fetch(`${hub.url}/openapi.json`)).json()).components;
  const kinds = schemas.Event.oneOf.map((event) => event.properties.type.enum[0]);
  assert.deepEqual(new Set(events.map((event) => event.type)), new Set(kinds));
});

test('types from openapi-typescript take metadata, and refuse a wrong field', async (t) => {
  const { folder, run, documented } = await project(t);
  run(...documented('npx openapi-typescript'));
  const wrong = readFileSync(join(folder, 'shipped.js'), 'utf8').replace(
    /^.*memberIds.*$/m,
    (line) => `// @ts-expect-error\n${line.replace("['ana', 'ben']", 'true')}`,
  );
  writeFileSync(join(folder, 'wrong.js'), wrong);

  run(
    ...'npx tsc --allowJs --checkJs --strict --noEmit --target es2023 --module nodenext --types node shipped.js wrong.js'.split(
      ' ',
    ),
  );

  assert.equal(run(process.execPath, 'shipped.js'), '1042 7');
});

test('the manual shows the files that these tests run', () => {
  const shown = [...MANUAL.matchAll(/\(\.\.\/(examples\/\S+)\):\n\n```\w+\n(.*?)```/gs)];
  assert.equal(shown.length, 2);
  for (const [, file, code] of shown) assert.equal(code, readFileSync(join(ROOT, file), 'utf8'), file);
});
