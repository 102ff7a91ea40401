// Tests that the store's `users` gets the profiles that it needs, and keeps them current.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { matchesRest } from './support/truth.js';
import { slowFetch, spyFetch, until, world } from './support/world.js';

const rename = (hub, id, displayName) => hub.call(null, 'PUT', `/users/${encodeURIComponent(id)}`, { displayName });
const knows = (client, id, name) => until(client, ({ users }) => users.get(id)?.displayName === name);

test('a changed name reaches the store, and a slow answer does not undo it', async (t) => {
  const { hub, join } = await world(t);
  const [id] = [await hub.group('ana', 'ben'), await hub.group('ana', 'ben')];
  const { fetch, hold } = slowFetch();
  const ben = await join('ben', { fetch });
  for (const call of [() => ben.listMembers(id), () => ben.getUsers(['ana']), () => ben.getConversation(id)]) {
    const [held, answer, name] = [hold(/^GET/), call(), `Ana ${call}`];
    const release = await held;
    await rename(hub, 'ana', name);
    await knows(ben, 'ana', name);
    await until(ben, ({ conversations }) => conversations.every((it) => it.members[0].user.displayName === name));
    release();
    await answer;
    assert.equal(ben.getSnapshot().users.get('ana').displayName, name);
  }
  await rename(hub, 'ben', 'Ben');
  await until(ben, ({ me }) => me.displayName === 'Ben');
  await matchesRest(ben, hub, 'ben');
});

test('senders who have left, or stand beyond the first members, are fetched together', async (t) => {
  const { hub, join } = await world(t);
  const crowd = Array.from({ length: 30 }, (_, index) => `a,b&ü ${index}`);
  const id = await hub.group('ana', 'ben', ...crowd, 'cy');
  for (const user of [...crowd, 'cy', 'ana'])
    await rename(hub, user, `Name ${user}`).then(() => hub.say(user, id, 'hi'));
  await hub.call('cy', 'DELETE', `/conversations/${id}/members/cy`);
  const { fetch, count } = spyFetch();
  const ben = await join('ben', { fetch });
  await ben.openTimeline(id);
  for (const user of [...crowd, 'cy']) await knows(ben, user, `Name ${user}`);
  assert.equal(count(/\/users/), 1);

  await hub.call(null, 'DELETE', '/users/ana');
  await until(ben, ({ users }) => !users.get('ana')?.displayName);
});

test('getUsers takes any number of ids, however long, and leaves out strangers', async (t) => {
  const { hub, join } = await world(t);
  const crowd = Array.from({ length: 230 }, (_, index) => (index < 150 ? `u${index}` : `${'李'.repeat(80)}${index}`));
  await hub.group('ana', ...crowd);
  await rename(hub, 'stranger', 'Unknown');
  const ana = await join('ana');
  const users = await ana.getUsers([...crowd, 'stranger', crowd[0]]);
  assert.deepEqual(users.map(({ id }) => id).sort(), [...crowd].sort());
  assert.deepEqual(await ana.getUsers([]), []);
});
