// Tests that the hub recognises each kind of caller: a guest, a user with a token, and a backend that acts as a user.

import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { SERVER_KEY, tokenFor } from './support/hub.js';
import { isOn, until, world } from './support/world.js';

const deviceId = 'Gerät 📱 0123456789';

function guestId(...parts) {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(Buffer.byteLength(part).toString(16).padStart(16, '0'), 'hex').update(part);
  return `guest:${hash.digest('hex').slice(0, 32)}`;
}

test('REST and the socket name the same guest, whatever their values hold', async (t) => {
  const { hub, join, make } = await world(t);
  await hub.call(null, 'PATCH', '/settings', { guestsEnabled: true });
  const kept = ['José', '李', 'à', '😀', '100%25', 'a\tb', '\ufeffmark'].map((name) => [name, name]);
  const changed = [
    [' padded\n', 'padded'],
    ['\u3000wide\u0085\u00a0', 'wide'],
    ['half\ud83d', 'half\ufffd'],
    [42, '42'],
  ];
  for (const [userId, counted] of [...kept, ...changed]) {
    const guest = await join('', { token: undefined, guest: { deviceId, userId, platform: 'téléphone' } });
    assert.equal(guest.getSnapshot().me.id, guestId(deviceId, counted));
    const { id } = await guest.createConversation({ type: 'group' });
    await hub.say(null, id, 'heard on the socket');
    await until(guest, ({ unread, connection }) => unread.total === 1 && connection.transport === 'socket');
  }
  assert.throws(
    () => make('', { token: undefined, guest: { deviceId, userId: 'a\nb', platform: 'web' } }),
    /guest.userId/,
  );
});

test('a token may end in a line break', async (t) => {
  const { join } = await world(t);
  const token = `${await tokenFor('李')}\n`;
  for (const source of [token, () => token]) {
    const { me } = await isOn(await join('', { token: source }), 'socket');
    assert.equal(me.id, '李');
  }
});

test('a backend acts as a user, and hears their events', async (t) => {
  const { hub, join } = await world(t);
  const id = await hub.group('ana', 'böt');
  const bot = await join('', { token: SERVER_KEY, actAs: 'böt' });
  await hub.say('ana', id, 'hello');
  await until(bot, ({ unread }) => unread.total === 1);
  assert.equal((await bot.send(id, 'hi')).senderId, 'böt');
});
