// Sets up what most tests need, a hub and its clients, and has the helpers that wait for a store or spy on `fetch`.

import assert from 'node:assert/strict';
import WebSocket from 'ws';
import { TidingsClient } from '../../src/index.js';
import { Hub, tokenFor } from './hub.js';
import { Link } from './link.js';

const PATIENCE = 20_000;
const QUICK = { minBackoff: 10, maxBackoff: 100, refetch: 20, viewerPoll: 50, viewerReload: 300 };

/** A hub, a link to it, and a way to make clients that end with the test. */
export async function world(t, settings) {
  const clients = [];
  t.after(() => clients.forEach((client) => client.close()));
  const hub = await Hub.start(t, settings);
  const link = await Link.open(t, hub);
  const make = (user, options) => {
    const timing = { ...QUICK, ...options?.timing };
    clients.push(new TidingsClient({ url: link.url, token: () => tokenFor(user), WebSocket, ...options, timing }));
    return clients.at(-1);
  };
  const join = async (user, options) => {
    const client = make(user, options);
    await client.ready();
    return client;
  };
  return { hub, link, make, join };
}

/** Waits for a snapshot of which `check` neither throws nor returns false. */
export function until(client, check) {
  return new Promise((resolve, reject) => {
    let failure = new Error(`never true: ${check}`);
    const end = (settle, value) => {
      clearTimeout(timer);
      unsubscribe();
      settle(value);
    };
    const look = () => {
      try {
        if (check(client.getSnapshot()) !== false) end(resolve, client.getSnapshot());
      } catch (error) {
        failure = error;
      }
    };
    const timer = setTimeout(() => end(reject, failure), PATIENCE);
    const unsubscribe = client.subscribe(look);
    look();
  });
}

export const isOn = (client, transport) => until(client, ({ connection }) => connection.transport === transport);

export const bodies = (snapshot, id) => snapshot.timelines.get(id)?.messages.map((message) => message.body);

export const shows = (client, id, expected) => until(client, (now) => assert.deepEqual(bodies(now, id), expected));

/** A `fetch` that lists its calls, as `GET /path?query`. */
export function spyFetch() {
  const calls = [];
  return {
    fetch: (url, init) => (calls.push(`${init.method} ${url.replace(/^.*?\/v1/, '')}`), fetch(url, init)),
    count: (pattern) => calls.filter((call) => pattern.test(call)).length,
  };
}

export const storedBodies = async (hub, id) =>
  (await hub.list(null, `/conversations/${id}/messages?after=0`)).map(({ body }) => body);

export function eventsOf(client) {
  const events = [];
  client.onEvent((event) => events.push(event));
  return events;
}

/** A `fetch` whose next matching answer can be held back after the hub has given it. */
export function slowFetch() {
  let trap;
  return {
    async fetch(url, init) {
      const sprung = trap?.pattern.test(`${init.method} ${url}`) ? trap : undefined;
      if (sprung) trap = undefined;
      const response = await fetch(url, init);
      if (!sprung) return response;
      const copy = new Response(await response.text(), response);
      await new Promise((release) => sprung.caught(release));
      return copy;
    },
    /** Resolves, once the hub has answered, with the function that lets the answer through. */
    hold: (pattern) => new Promise((caught) => (trap = { pattern, caught })),
  };
}
