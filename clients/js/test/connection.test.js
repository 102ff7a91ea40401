// Tests how the client connects and stays connected: resuming, backoff, token renewal and the fallback to polling.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { test } from 'node:test';
import WebSocket from 'ws';
import { RetryScheduler } from '../src/net/retry-scheduler.js';
import { BINARY, tokenFor } from './support/hub.js';
import { matchesRest } from './support/truth.js';
import { eventsOf, isOn, shows, until, world } from './support/world.js';

const heard = (events) => events.filter(({ type }) => type === 'message.new').map(({ message }) => message.body);

async function chat(t, options, settings) {
  const parts = await world(t, settings);
  const id = await parts.hub.group('ana', 'ben');
  const ben = await parts.join('ben', options);
  await ben.openTimeline(id);
  return { ...parts, id, ben, events: eventsOf(ben) };
}

for (const transport of ['auto', 'polling']) {
  for (const signal of ['SIGKILL', 'SIGTERM']) {
    test(`resumes without a reload after a ${signal} and a restart (${transport})`, async (t) => {
      const { hub, id, ben, events } = await chat(t, { transport });
      await hub.say('ana', id, 'before');
      await shows(ben, id, ['before']);
      let hasReloaded = false;
      ben.subscribe(({ loaded }) => (hasReloaded ||= !loaded));

      await hub.kill(signal);
      await until(ben, ({ connection }) => connection.state === 'reconnecting' && connection.error.retryable);
      ben.goOffline();
      await hub.launch();
      await hub.say('ana', id, 'missed');
      ben.goOnline();
      await shows(ben, id, ['before', 'missed']);

      await hub.kill(signal);
      await hub.launch();
      await hub.say('ana', id, 'after');
      await until(ben, ({ unread }) => unread.total === 3);
      await isOn(ben, transport === 'auto' ? 'socket' : 'polling');
      assert.deepEqual(heard(events), ['before', 'missed', 'after']);
      assert.equal(hasReloaded, false);
    });
  }

  test(`reloads when a restore has undone its cursor (${transport})`, async (t) => {
    const { hub, id, ben } = await chat(t, { transport });
    const [data, copy] = [hub.env.TIDINGS_DATA_DIR, `${hub.folder}/copy`];
    await hub.say('ana', id, 'kept');
    await hub.kill();
    cpSync(data, copy, { recursive: true });
    await hub.launch();
    await hub.group('ana', 'ben');
    await hub.say('ana', id, 'undone');
    await shows(ben, id, ['kept', 'undone']);

    await hub.kill();
    rmSync(data, { recursive: true });
    cpSync(copy, data, { recursive: true });
    await hub.launch();
    await hub.say('ana', id, 'instead');
    await shows(ben, id, ['kept', 'instead']);
    await matchesRest(ben, hub, 'ben');
  });

  test(`notices a link that went silent (${transport})`, async (t) => {
    const { hub, link, id, ben, events } = await chat(t, { transport, timing: { heartbeat: 100, timeout: 1000 } });
    const noticed = until(ben, ({ connection }) => connection.error?.code === 'NETWORK');
    link.freeze();
    await hub.say('ana', id, 'into the void');
    await noticed;
    await shows(ben, id, ['into the void']);
    assert.deepEqual(heard(events), ['into the void']);
  });

  test(`gets another token when the hub refuses one (${transport})`, async (t) => {
    const { join } = await world(t);
    const tokens = [() => tokenFor('ben', { seconds: -60 }), () => Promise.reject(new Error('the app is down'))];
    const ben = await join('ben', { transport, token: () => tokens.shift()?.() ?? tokenFor('ben') });
    assert.deepEqual([ben.getSnapshot().me.id, tokens.length], ['ben', 0]);
  });
}

test('renews its token on the open socket, which outlives the first one', async (t) => {
  let sockets = 0;
  let renewedOften;
  const outlived = new Promise((resolve) => (renewedOften = resolve));
  // The first token lasts up to 3 s, and the hub allows 5 s more.
  const expiry = Date.now() + 9000;
  const { hub, id, ben } = await chat(t, {
    token() {
      if (Date.now() > expiry) renewedOften();
      return tokenFor('ben', { seconds: 2 });
    },
    WebSocket: class extends WebSocket {
      number = ++sockets;
    },
  });
  await outlived;
  await hub.say('ana', id, 'still here');
  await shows(ben, id, ['still here']);
  assert.equal(sockets, 1);
});

test('closes with the reason when a fixed token is refused', async (t) => {
  const { make } = await world(t);
  const ben = make('ben', { token: await tokenFor('ben', { seconds: -60 }) });
  await assert.rejects(ben.ready(), { code: 'UNAUTHENTICATED', status: 401 });
  assert.equal(ben.getSnapshot().connection.state, 'closed');
});

test("never goes on with another user's token", async (t) => {
  const { make } = await world(t);
  const tokens = [await tokenFor('ben', { seconds: -60 }), await tokenFor('ana')];
  await assert.rejects(make('ben', { token: () => tokens.shift() }).ready(), {
    code: 'FORBIDDEN',
    message: /another user/,
  });
});

for (const fate of ['refuse', 'swallow']) {
  test(`polls while a proxy would ${fate} sockets, and then returns to one`, async (t) => {
    const { hub, link, id, ben, events } = await chat(t, { timing: { timeout: 1500 } });
    link.upgrades = fate;
    link.cut();
    await hub.say('ana', id, 'one');
    await isOn(ben, 'polling');
    await hub.say('ana', id, 'two');
    await until(ben, ({ unread, connection }) => unread.total === 2 && connection.transport === 'polling');
    link.upgrades = 'pass';
    await hub.say('ana', id, 'three');
    await isOn(ben, 'socket');
    await hub.say('ana', id, 'four');
    await until(ben, ({ unread }) => unread.total === 4);
    assert.deepEqual(heard(events), ['one', 'two', 'three', 'four']);
  });
}

test('polls when the hub closes a socket whose connect never reached it', async (t) => {
  const { link, join } = await world(t);
  link.upgrades = 'swallow';
  await isOn(await join('ben'), 'polling');
});

test('switches transport and goes offline on request', async (t) => {
  const { hub, id, ben, events } = await chat(t);
  ben.setTransport('polling');
  await isOn(ben, 'polling');
  await hub.say('ana', id, 'polled');
  await shows(ben, id, ['polled']);
  ben.goOffline();
  ben.setTransport('auto');
  await hub.say('ana', id, 'missed');
  await assert.rejects(ben.markRead(id), { code: 'OFFLINE' });
  assert.deepEqual([ben.getSnapshot().connection.state, heard(events)], ['offline', ['polled']]);
  ben.goOnline();
  await isOn(ben, 'socket');
  assert.deepEqual(heard(events), ['polled', 'missed']);
});

test('connects to a tenant, and as a guest', async (t) => {
  const { hub, join } = await world(t);
  const { jwtSecret } = JSON.parse(execFileSync(BINARY, ['tenant', 'create', 'acme'], { env: hub.env }));
  await hub.call(null, 'PATCH', '/settings', { guestsEnabled: true });
  // A running node may take 2 s to see a new tenant.
  await hub.kill();
  await hub.launch();
  const ana = await join('ana', { tenant: 'acme', token: await tokenFor('ana', { secret: jwtSecret }) });
  const guest = await join('', { token: undefined, guest: { deviceId: 'd'.repeat(16), userId: 'u', platform: 'web' } });
  assert.match(guest.getSnapshot().me.id, /^guest:/);
  for (const client of [ana, guest]) {
    const { id } = await client.createConversation({ type: 'group' });
    const { attachments } = await client.send(id, { attachments: [await client.upload(id, new Blob(['hi']))] });
    assert.equal(await (await fetch(attachments[0].url)).text(), 'hi');
    await until(client, (now) => now.conversations[0].lastSeq === 1 && now.connection.transport === 'socket');
  }
});

test('backs off twice as long each time, with jitter, up to a limit and past Retry-After', async (t) => {
  const delays = [];
  t.mock.method(globalThis, 'setTimeout', (wake, delay) => void (delays.push(delay), queueMicrotask(wake)));
  const scheduler = new RetryScheduler({ minBackoff: 100, maxBackoff: 1000 });
  for (const chance of [0, 1]) {
    t.mock.method(Math, 'random', () => chance);
    for (const failures of [0, 1, 2, 5000]) await scheduler.backOff(failures);
  }
  await scheduler.backOff(0, { retryAfter: 3 });
  assert.deepEqual(delays, [50, 100, 200, 500, 100, 200, 400, 1000, 3100]);
});

for (const transport of ['auto', 'polling']) {
  test(`closes for good when the user is banned (${transport})`, async (t) => {
    const { hub, ben } = await chat(t, { transport });
    await hub.call(null, 'PUT', '/users/ben/ban');
    await until(ben, ({ connection }) => connection.state === 'closed' && connection.error.code === 'FORBIDDEN');
  });
}

test('calls that time out together make one check of the connections, which going offline ends', async (t) => {
  const { join } = await world(t);
  const checks = [];
  const silent = (signal) => new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
  const picky = (url, init) => {
    if (url.endsWith('/healthz')) checks.push(init.signal);
    return /healthz|search/.test(url) ? silent(init.signal) : fetch(url, init);
  };
  const ben = await join('ben', { fetch: picky, timing: { timeout: 3000 } });
  await Promise.all(['one', 'two', 'three'].map((word) => assert.rejects(ben.search(word), { code: 'NETWORK' })));
  ben.goOffline();
  assert.deepEqual(
    checks.map(({ aborted }) => aborted),
    Array(6).fill(true),
  );
});
