// Tests the React provider and hooks: server rendering, the client's lifetime, and when components render again.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { StrictMode, createElement as h, useEffect, useSyncExternalStore } from 'react';
import { renderToString } from 'react-dom/server';
import { TidingsProvider, useInbox, useThread, useTidings, useUnread, useUser } from 'tidings-client/react';
import WebSocket from 'ws';
import { createRoot, hydrateRoot, screen } from './support/dom.js';
import { tokenFor } from './support/hub.js';
import { until, world } from './support/world.js';

const Badge = () => `(${useUnread()})`;
const Inbox = () => `{${useInbox().conversations.length}}`;
function Thread({ id, expose }) {
  const thread = useThread(id);
  useEffect(() => void expose?.(thread));
  const texts = [...thread.messages, ...thread.pending].map(({ body }) => body);
  return `[${thread.error?.code ?? (thread.loaded ? texts : '…')}]`;
}

function mount(t) {
  const { element, reads } = screen();
  const root = createRoot(element);
  t.after(() => root.unmount());
  return { reads, render: (...children) => root.render(h(StrictMode, null, ...children)) };
}

test('a server renders without connecting, and the browser takes over without a mismatch', async (t) => {
  const { hub, link, join } = await world(t);
  const id = await hub.group('ana', 'ben');
  await hub.say('ana', id, 'hi');
  const client = await join('ben');
  const Plain = () => useSyncExternalStore(client.subscribe, client.getSnapshot, client.getServerSnapshot).unread.total;
  const app = (props) => h(TidingsProvider, props, h(Badge), h(Inbox), h(Thread, { id }), h(Plain));
  const { element, reads } = screen();
  const token = t.mock.fn();
  element.innerHTML = renderToString(app({ url: link.url, token }));
  assert.deepEqual([element.textContent, token.mock.callCount()], ['(0){0}[…]0', 0]);

  const onRecoverableError = t.mock.fn();
  const root = hydrateRoot(element, app({ client }), { onRecoverableError });
  await reads('(1){1}[hi]1');
  root.unmount();
  assert.deepEqual([onRecoverableError.mock.callCount(), client.getSnapshot().connection.state], [0, 'online']);
  assert.throws(() => renderToString(h(Badge)), /TidingsProvider/);
});

test('under StrictMode the provider makes one connection, and closes it for another user or at the end', async (t) => {
  const { hub, link } = await world(t);
  const id = await hub.group('ana', 'ben');
  const { render, reads } = mount(t);
  let [sockets, client, thread] = [0];
  class Counted extends WebSocket {
    number = ++sockets;
  }
  const Spy = () => void (client = useTidings());
  const app = (token, ...more) =>
    h(
      TidingsProvider,
      { url: link.url, token, WebSocket: Counted },
      h(Spy),
      h(Badge),
      h(Thread, { id, expose: (it) => (thread = it) }),
      ...more,
    );

  render(app(() => tokenFor('ben'), h(Thread, { id })));
  await hub.say('ana', id, 'one');
  await reads('(1)[one][one]');
  render(app(() => tokenFor('ben')));
  await reads('(1)[one]');
  await thread.send('two');
  await thread.markRead();
  await reads('(0)[one,two]');
  assert.equal(sockets, 1);

  const bens = client;
  render(app(await tokenFor('ana')));
  await reads('(1)[one,two]');
  await until(bens, ({ connection }) => connection.state === 'closed');
  const anas = client;
  render();
  await until(anas, ({ connection, timelines }) => connection.state === 'closed' && timelines.size === 0);
});

test('a thread follows its id, and says why it cannot open', async (t) => {
  const { hub, join } = await world(t);
  const [id, foreign] = [await hub.group('ana', 'ben'), await hub.group('ana')];
  await hub.say('ana', id, 'hi');
  const [client, { render, reads }] = [await join('ben'), mount(t)];
  for (const [shown, text] of [
    [id, '[hi]'],
    [foreign, '[NOT_FOUND]'],
    [null, '[…]'],
  ]) {
    render(h(TidingsProvider, { client }, h(Thread, { id: shown })));
    await reads(text);
  }
  await until(client, ({ timelines }) => timelines.size === 0);
});

test('each hook renders again only for what it shows', async (t) => {
  const { hub, join } = await world(t);
  const [quiet, busy] = [await hub.group('ana', 'ben'), await hub.group('ana', 'ben')];
  const [client, { render, reads }] = [await join('ben'), mount(t)];
  await client.updateMe(quiet, { state: 'archived' });
  const hooks = {
    thread: () => useThread(quiet).loaded,
    count: () => useUnread(quiet),
    archive: () => useInbox({ state: 'archived' }).conversations.length,
    user: () => useUser('ana').id,
    total: () => useUnread(),
  };
  const rendered = new Set();
  const Probe = ({ name }) => (rendered.add(name), `${hooks[name]()} `);
  const probes = Object.keys(hooks).map((name) => h(Probe, { name }));
  render(h(TidingsProvider, { client }, ...probes, h(Thread, { id: busy })));
  await hub.say('ana', busy, 'one');
  await reads('true 0 1 ana 1 [one]');

  rendered.clear();
  await client.send(busy, 'two');
  await reads('true 0 1 ana 1 [one,two]');
  assert.deepEqual([...rendered], []);
  await hub.say('ana', busy, 'three');
  await reads('true 0 1 ana 2 [one,two,three]');
  assert.deepEqual([...rendered], ['total']);
});

test('useThread views an open group, and says why that has ended', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.openGroup('ana');
  await hub.say('ana', id, 'one');
  const client = await join('ben');
  const { render, reads } = mount(t);
  let thread;
  function Room() {
    thread = useThread(id);
    const { viewing, viewerCount, messages } = thread;
    return viewing?.ended ?? `${viewerCount} see ${messages.map(({ body }) => body)}`;
  }
  render(h(TidingsProvider, { client }, h(Badge), h(Inbox), h(Room)));
  await reads('(0){0}1 see one');
  await thread.markRead();
  await thread.send('two');
  await reads('(0){0}1 see one,two');
  await hub.call(null, 'DELETE', `/conversations/${id}`);
  await reads('(0){0}deleted');
});
