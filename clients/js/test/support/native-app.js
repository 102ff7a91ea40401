// An app in a context that has only what React Native gives: no DOM, `crypto`, `URL`, `TextEncoder` or `atob`, none
// of the array methods that copy, and signals without `throwIfAborted`. Node needs --experimental-vm-modules for it.

import { readFileSync } from 'node:fs';
import { SourceTextModule, createContext, runInContext } from 'node:vm';
import WebSocket from 'ws';

const [url, token, id] = process.argv.slice(2);

class PlainAbortController {
  signal = Object.assign(new EventTarget(), { aborted: false });
  abort() {
    if (this.signal.aborted) return;
    this.signal.aborted = true;
    this.signal.dispatchEvent(new Event('abort'));
  }
}

function plainFetch(address, { signal, ...init }) {
  const controller = new AbortController();
  signal.addEventListener('abort', () => controller.abort());
  return fetch(address, { ...init, signal: controller.signal });
}

const globals = { setTimeout, clearTimeout, setInterval, clearInterval, queueMicrotask, WebSocket };
const context = createContext({ ...globals, fetch: plainFetch, AbortController: PlainAbortController });
runInContext(
  `globalThis.window = globalThis;
   for (const name of ['toSorted', 'toReversed', 'toSpliced', 'with']) delete Array.prototype[name];
   delete String.prototype.toWellFormed;`,
  context,
);

const modules = new Map();
function load({ href }) {
  if (!modules.has(href)) {
    modules.set(href, new SourceTextModule(readFileSync(new URL(href), 'utf8'), { context, identifier: href }));
  }
  return modules.get(href);
}
const entry = load(new URL('../../src/index.js', import.meta.url));
await entry.link((name, parent) => load(new URL(name, parent.identifier)));
await entry.evaluate();

const items = new Map();
const storage = {
  getItem: async (key) => items.get(key) ?? null,
  setItem: async (key, value) => void items.set(key, value),
  removeItem: async (key) => void items.delete(key),
};
const killed = new entry.namespace.TidingsClient({ url, token, storage });
killed.goOffline();
killed.send(id, 'saved');
killed.close();

for (const transport of ['auto', 'polling']) {
  const client = new entry.namespace.TidingsClient({ url, token: () => token, storage, transport });
  await client.ready();
  await client.openTimeline(id);
  client.wake();
  const stream = await client.stream(id, { body: 'Grüße ' });
  const ended = new Promise((resolve) => client.onEvent((event) => event.done && resolve()));
  await Promise.all([stream.append('北京 '), stream.finish(transport), ended]);
  const { connection, timelines } = client.getSnapshot();
  console.log(`${connection.transport}: ${timelines.get(id).messages.map(({ body }) => body)}`);
  await client.signOut();
}
