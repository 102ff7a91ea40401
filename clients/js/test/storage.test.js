// Tests that unsent messages are saved in the app's storage, and are sent by the next client of the same user.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as tick } from 'node:timers/promises';
import { tokenFor } from './support/hub.js';
import { storedBodies, until, world } from './support/world.js';

/** Like `localStorage`, or like AsyncStorage. */
function storageOf(kind) {
  const items = new Map();
  let running = 0;
  const later = async (step) => {
    running++;
    await tick();
    running--;
    return step();
  };
  const run = kind === 'async' ? later : (step) => step();
  return {
    items,
    getItem: (key) => run(() => items.get(key) ?? null),
    setItem: (key, value) => run(() => void items.set(key, value)),
    removeItem: (key) => run(() => void items.delete(key)),
    async idle() {
      do await tick();
      while (running);
    },
  };
}

const pendingOf = (snapshot) => [...snapshot.pending.values()].flat().map(({ body, state }) => `${body} ${state}`);
const holds = (client, expected) => until(client, (now) => assert.deepEqual(pendingOf(now), expected));

for (const kind of ['sync', 'async']) {
  test(`unsent messages of two tabs outlive them, and are sent once and in order (${kind})`, async (t) => {
    const { hub, join, make } = await world(t);
    const [id, storage] = [await hub.group('ana', 'ben'), storageOf(kind)];
    const tabs = [await join('ana', { storage }), await join('ana', { storage })];
    for (const tab of tabs) tab.goOffline();
    tabs[0].send(id, { body: 'arrived', clientId: 'arrived' });
    tabs[0].send(id, { body: 'discarded', clientId: 'discarded' });
    tabs[0].stream(id).catch(() => {});
    await storage.idle();
    tabs[1].send(id, 'waited');
    tabs[0].discardSend('discarded');
    for (const tab of tabs) tab.close();
    await hub.say('ana', id, 'arrived', { clientId: 'arrived' });
    await storage.idle();

    await (await join('ben', { storage })).send(id, 'from ben');
    const again = [make('ana', { storage }), make('ana', { storage })];
    await again[0].send(id, 'new');
    await again[1].ready();
    for (const tab of again) await holds(tab, []);
    assert.deepEqual(await storedBodies(hub, id), ['arrived', 'from ben', 'waited', 'new']);
    await storage.idle();
    assert.equal(storage.items.size, 0);
  });

  test(`a refused message comes back as failed, and signing out clears only that user's (${kind})`, async (t) => {
    const { hub, join, make } = await world(t);
    const [id, storage] = [await hub.group('ana', 'ben'), storageOf(kind)];
    await hub.call('ana', 'PATCH', `/conversations/${id}`, { status: 'closed' });
    for (const user of ['ana', 'ben']) await assert.rejects((await join(user, { storage })).send(id, `of ${user}`));
    await hub.call('ana', 'PATCH', `/conversations/${id}`, { status: 'active' });

    const ana = make('ana', { storage });
    const { pending } = await holds(ana, ['of ana failed']);
    assert.equal(pending.get(id)[0].error.code, 'CONVERSATION_CLOSED');
    ana.goOffline();
    ana.send(id, 'last words');
    await ana.signOut();
    await storage.idle();
    assert.deepEqual([ana.getSnapshot().connection.state, pendingOf(ana.getSnapshot())], ['closed', []]);
    assert.match([...storage.items.values()].join(), /^(?!.*(of ana|last words)).*of ben/);
    await make('ben', { storage }).signOut();
    assert.equal(storage.items.size, 0);
  });
}

test('with the hub out of reach, messages are saved at once and shown again', async (t) => {
  const { hub, make } = await world(t);
  const id = await hub.group('ana');
  await hub.kill();
  const guest = { deviceId: 'the-secret-of-the-guest', userId: 'u', platform: 'web' };
  for (const who of [{ token: await tokenFor('ana') }, { token: undefined, guest }]) {
    const storage = storageOf('sync');
    make('', { ...who, storage }).send(id, 'in a tunnel');
    assert.match([...storage.items].join(), /^(?!.*secret).*in a tunnel/);
    await holds(make('', { ...who, storage }), ['in a tunnel sending']);
  }
});

test('a storage that is broken, full, silent or holds nonsense does not stop a send', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana');
  const fail = () => assert.fail('no room');
  const flaws = [
    { getItem: fail, setItem: fail },
    { setItem: async () => fail() },
    { getItem: () => new Promise(() => {}) },
    ...['{', 'null', '[null, 1, {"body": "x"}]'].map((text) => ({ getItem: () => text })),
  ];
  for (const flaw of flaws) {
    const ana = await join('ana', { storage: { ...storageOf('sync'), ...flaw }, timing: { timeout: 1500 } });
    await ana.send(id, 'through');
  }
  assert.equal((await storedBodies(hub, id)).length, flaws.length);
});

test('the storage keeps nothing of a conversation that has gone', async (t) => {
  const { hub, join } = await world(t);
  const [id, storage] = [await hub.group('ana', 'ben'), storageOf('sync')];
  const ana = await join('ana', { storage });
  await assert.rejects(ana.send(id, ''));
  assert.equal(storage.items.size, 1);
  await hub.call(null, 'DELETE', `/conversations/${id}`);
  await until(ana, ({ conversations }) => conversations.length === 0);
  await assert.rejects(ana.send(id, 'too late'), { code: 'NOT_FOUND' });
  assert.equal(storage.items.size, 0);
});
