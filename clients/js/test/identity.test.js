// A client learns its user from the hub. These tests stand in for a tenant that does not name users by `sub`.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { byUid, tokenFor, uidTokenFor } from './support/hub.js';
import { isOn, spyFetch, storedBodies, until, world } from './support/world.js';

/** Options for a client of such a tenant. `refuseOnce` makes its token seem to have expired. */
function uidTenant() {
  let isRefusing = false;
  const fetchByUid = async (url, init) => {
    if (!isRefusing || init.method !== 'POST') return fetch(url, { ...init, headers: await byUid(init.headers ?? {}) });
    isRefusing = false;
    return Response.json({ code: 'UNAUTHENTICATED' }, { status: 401 });
  };
  return { options: { transport: 'polling', fetch: fetchByUid }, refuseOnce: () => (isRefusing = true) };
}

function memoryStorage() {
  const items = new Map();
  return {
    owners: () => [...items.keys()].map((key) => key.split(' ').at(-1)),
    getItem: (key) => items.get(key),
    setItem: (key, value) => void items.set(key, value),
    removeItem: (key) => void items.delete(key),
  };
}

test('a new token with another `sub` may be the same user, and one with the same `sub` another', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', 'carl');
  const { options, refuseOnce } = uidTenant();
  const tokens = [uidTokenFor('ana', 'one'), uidTokenFor('ana', 'two'), uidTokenFor('carl', 'two')];
  const ana = await join('', { ...options, token: () => tokens.shift() });
  refuseOnce();
  assert.equal((await ana.send(id, 'renewed')).senderId, 'ana');
  refuseOnce();
  await assert.rejects(ana.send(id, 'not as Carl'), { code: 'FORBIDDEN', message: /another user/ });
  assert.equal(ana.getSnapshot().connection.state, 'closed');
  assert.deepEqual(await storedBodies(hub, id), ['renewed']);
});

test('a renewal with the same claims costs no call, and one for another user closes the socket', async (t) => {
  const { join } = await world(t);
  const spy = spyFetch();
  const users = ['ana', 'ana', 'ana'];
  const client = await join('', { fetch: spy.fetch, token: () => tokenFor(users.shift() ?? 'carl', { seconds: 3 }) });
  await isOn(client, 'socket');
  const { connection } = await until(client, (now) => now.connection.state !== 'online');
  assert.deepEqual([connection.state, connection.error.code], ['closed', 'FORBIDDEN']);
  assert.equal(spy.count(/^GET \/me$/), 2);
});

test('unsent messages are kept for the user whom the hub names', async (t) => {
  const { hub, make, join } = await world(t);
  const id = await hub.group('ana', 'carl');
  const storage = memoryStorage();
  const optionsFor = async (uid, sub) => ({ ...uidTenant().options, storage, token: await uidTokenFor(uid, sub) });
  const ana = await join('', await optionsFor('ana'));
  ana.goOffline();
  ana.send(id, 'of Ana');
  ana.close();
  assert.deepEqual(storage.owners(), ['ana']);

  for (const sub of [undefined, 'ana']) {
    const carl = make('', await optionsFor('carl', sub));
    await carl.send(id, 'of Carl');
    assert.deepEqual([carl.getSnapshot().pending.size, storage.owners()], [0, ['ana']]);
    await carl.signOut();
  }
  await make('', await optionsFor('ana', 'another')).send(id, 'back');
  assert.deepEqual(await storedBodies(hub, id), ['of Carl', 'of Carl', 'of Ana', 'back']);
  assert.deepEqual(storage.owners(), []);
});
