// Tests how the hub serves the page and the element: headers, caching, size, and what stays private.

import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { test } from 'node:test';
import ts from 'typescript';
import { Hub, JWT_SECRET, SERVER_KEY, tokenFor } from '../../clients/js/test/support/hub.js';
import { startDemo } from './support/demo.js';

const status = async (url, headers) => (await fetch(url, { headers })).status;
const bearer = (token) => ({ Authorization: `Bearer ${token}` });

test('the page is served under a strict policy, and revalidated by its tag', async (t) => {
  const { url } = await Hub.start(t);
  const { headers } = await fetch(url);
  const policy = headers.get('content-security-policy');
  assert.match(policy, /^default-src 'none'; script-src 'self';.*require-trusted-types-for 'script'/);
  assert.doesNotMatch(policy, /unsafe|\*|data:|https?:/);
  assert.equal(await status(url, { 'If-None-Match': headers.get('etag') }), 304);
  assert.equal(await status(`${url}/web/src/main.js`, { 'If-None-Match': headers.get('etag') }), 200);
});

test('nothing but the page’s and the client’s sources is served', async (t) => {
  const { url } = await Hub.start(t);
  assert.equal(await status(`${url}/clients/js/src/index.js`), 200);
  for (const path of [
    'web/test/serving.test.js',
    'web/src/..%2Ftest%2Fserving.test.js',
    'clients/js/package.json',
    'web/src/none.js',
  ]) {
    assert.equal(await status(`${url}/${path}`), 404, path);
  }
});

test('the element comes compressed and cacheable, at the size that the manual states', async (t) => {
  const { url } = await Hub.start(t);
  const entry = await (await fetch(`${url}/embed.js`)).text();
  const modules = new Set([...entry.matchAll(/'\.\/(.*)'/g)].map(([, path]) => path));
  const folder = [...modules][0].match(/^assets\/[^/]+/)[0];
  const names = readdirSync(new URL('../src/styles', import.meta.url)).filter((name) => !/pages|console/.test(name));
  const files = [...modules, ...names.map((name) => `${folder}/web/src/styles/${name}`)];
  let bytes = 0;
  for (const path of files) {
    const { headers } = await fetch(`${url}/${path}`, { method: 'HEAD' });
    assert.match(headers.get('cache-control'), /immutable/, path);
    bytes += Number(headers.get('content-length'));
  }
  t.diagnostic(`${bytes} bytes in ${files.length} files`);
  const stated = readFileSync(new URL('../../docs/chat-page.md', import.meta.url), 'utf8').match(
    /(\d+) kB with gzip/,
  )[1];
  assert(Math.abs(bytes / 1000 / stated - 1) < 0.1, `it takes ${bytes} bytes`);
});

test('TIDINGS_WEB=off serves the API without the page', async (t) => {
  const { url } = await Hub.start(t, { TIDINGS_WEB: 'off' });
  const paths = ['', 't/default/', 'web/src/main.js', 'clients/js/src/index.js', 'healthz'];
  assert.deepEqual(await Promise.all(paths.map((path) => status(`${url}/${path}`))), [404, 404, 404, 404, 200]);
});

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  test(`the demo ignores a real node’s settings, and leaves nothing behind after ${signal}`, async (t) => {
    const { url, tokens, home, stop } = await startDemo(t, {
      TIDINGS_DATA_DIR: 'real-data',
      TIDINGS_DATABASE_URL: 'not a URL',
      TIDINGS_REDIS_URL_FILE: 'missing',
      TIDINGS_ENCRYPTION_KEYS_FILE: 'missing',
      TIDINGS_JWT_SECRET: JWT_SECRET,
      TIDINGS_SERVER_KEY: SERVER_KEY,
      TIDINGS_S3_BUCKET: 'real-files',
      TIDINGS_RATE_LIMITS: 'sends=1/1h',
      TIDINGS_WEB: 'off',
    });
    assert.equal(await status(url), 200);
    const credentials = [...tokens, await tokenFor('ana'), SERVER_KEY];
    const statuses = await Promise.all(credentials.map((token) => status(`${url}/v1/conversations`, bearer(token))));
    assert.deepEqual(statuses, [200, 200, 401, 401]);
    assert.match(readdirSync(home).join(), /^tidings-demo-\w+$/);
    assert.equal(await stop(signal), 0);
    assert.deepEqual(readdirSync(home), []);
  });
}

test('every script is served without its comments, and with the same code on the same lines', async (t) => {
  const { url } = await Hub.start(t);
  const compilerOptions = { removeComments: true, target: 'esnext', module: 'esnext', verbatimModuleSyntax: true };
  const codeOf = (text) => ts.transpileModule(text, { compilerOptions, fileName: 'file.js' }).outputText;
  for (const folder of ['web/src', 'clients/js/src']) {
    const names = readdirSync(new URL(`../../${folder}`, import.meta.url), { recursive: true });
    for (const name of names.filter((name) => name.endsWith('.js'))) {
      const source = readFileSync(new URL(`../../${folder}/${name}`, import.meta.url), 'utf8');
      const served = await (await fetch(`${url}/${folder}/${name}`)).text();
      assert.equal(codeOf(served), codeOf(source), name);
      assert.equal(served.split('\n').length, source.split('\n').length, name);
      assert.doesNotMatch(served, /^\s*(\/\/|\/\*)/m, name);
    }
  }
});
