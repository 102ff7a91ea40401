// Three users do things at random while one client's answers are slow, its link drops and its cursor is spoiled.
// In the runs with crowds, that client asks for merged events, and views, joins and leaves a large open group.
// SEEDS=1,2,3 picks other runs. A seed fixes the choices, and the timing still varies.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import WebSocket from 'ws';
import { matchesRest } from './support/truth.js';
import { eventsOf, until, world } from './support/world.js';

const USERS = ['ana', 'ben', 'cy'];
const ROUNDS = 8;
const STEPS = 60;
const MERGED_TYPES = ['conversation.memberCount', 'message.reactions'];

function dice(seed) {
  const below = (limit) => Math.floor(((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32) * limit);
  return { below, pick: (items) => items[below(items.length)] };
}

/** The client's `fetch` and `WebSocket`, with late frames, late and lost answers, and a cursor to spoil. */
function badNetwork({ below }) {
  const calls = new Set();
  let spoils = false;
  const takeSpoil = () => spoils && !(spoils = false);
  const call = async (url, init) => {
    await sleep(below(10));
    const response = await fetch(
      url.includes('cursor=') && takeSpoil() ? url.replace('cursor=', 'cursor=x') : url,
      init,
    );
    const text = await response.text();
    await sleep(below(4) ? below(15) : below(150));
    if (!below(20)) throw new TypeError('the answer was lost');
    return new Response(text || null, response);
  };
  return {
    spoilCursor: () => (spoils = true),
    async idle() {
      while (calls.size) await Promise.allSettled(calls).then(() => sleep(0));
    },
    fetch(url, init) {
      const answer = call(url, init).finally(() => calls.delete(answer));
      // There is no end to the polls for events, or to those of a viewer.
      if (!/\/events|\/messages\?.*limit=|view=true/.test(url)) calls.add(answer);
      return answer;
    },
    WebSocket: class extends WebSocket {
      #late = Promise.resolve();
      send(frame) {
        super.send(frame.includes('"cursor"') && takeSpoil() ? frame.replace('"cursor":"', '"cursor":"x') : frame);
      }
      emit(name, ...rest) {
        if (name !== 'message') return super.emit(name, ...rest);
        this.#late = this.#late.then(() => below(10) || sleep(below(80))).then(() => super.emit(name, ...rest));
        return true;
      }
    },
  };
}

/** What anyone may try over REST. The hub refuses some of it. */
function deeds(hub, { below, pick }, ids, messages) {
  const anyone = (method, route, json) => hub.call(pick(USERS), method, route, json);
  const ben = (method, route, json) => hub.call('ben', method, route, json);
  const backend = (method, route, json) => hub.call(null, method, route, json);
  const room = () => `/conversations/${pick(ids)}`;
  const recent = () => pick(messages.slice(-8));
  const say = async (more) => messages.push(await hub.say(pick(USERS), pick(ids), `é${below(1000)}`, more));
  const append = async () => {
    const message = pick(messages.filter(({ streaming }) => streaming).slice(-2)) ?? recent();
    const piece = { offset: Buffer.byteLength(message.body), text: `😀${below(10)}`, done: !below(5) };
    await hub.call(message.senderId, 'POST', `/messages/${message.id}/append`, piece);
    Object.assign(message, { body: message.body + piece.text, streaming: !piece.done });
  };
  const react = (method) => anyone(method, `/messages/${recent().id}/reactions/${pick(['a', 'b', 'c'])}`);
  return [
    ...[say, say, say, append, append, append],
    ...['PUT', 'PUT', 'PUT', 'DELETE'].map((method) => () => react(method)),
    () => say({ mentions: ['ben'] }),
    () => say({ streaming: true }),
    async ({ conversationId, id } = recent()) =>
      messages.push(await hub.say(pick(USERS), conversationId, 're', { replyTo: id })),
    ({ senderId, id } = recent()) => hub.call(senderId, 'PATCH', `/messages/${id}`, { body: `edit ${below(1000)}` }),
    () => backend('PATCH', `/messages/${pick(messages).id}`, { status: pick(['READ', 'PENDING']) }),
    () => backend('DELETE', `/messages/${recent().id}`),
    () => anyone('POST', `${room()}/read`, { seq: pick([undefined, 1 + below(20)]) }),
    () => ben('POST', `${room()}/unread`, { seq: 1 + below(5) }),
    () => ben('PATCH', `${room()}/me`, { state: pick(['active', 'archived', 'deleted']) }),
    () => ben('PATCH', `${room()}/me`, { pinned: !below(2), muted: !below(3), tags: [`t${below(3)}`] }),
    () => backend('PATCH', room(), { title: `T${below(100)}`, status: below(6) ? 'active' : 'closed' }),
    () => backend('POST', `${room()}/members`, { memberIds: [...USERS, `extra${below(30)}`] }),
    () => backend('DELETE', `${room()}/members/${pick([...USERS, `extra${below(30)}`])}`),
    () => backend('PATCH', `${room()}/members/${pick(USERS)}`, { role: pick(['owner', 'admin', 'member']) }),
    () =>
      backend('PATCH', `${room()}/members/${pick(USERS)}`, { silencedUntil: below(4) ? null : '2999-01-01T00:00:00Z' }),
    () => backend('PATCH', room(), { locked: !below(4), posting: below(6) ? 'everyone' : 'admins' }),
    () => backend(pick(['PUT', 'DELETE']), `/messages/${recent().id}/pin`),
    () => backend('PUT', `/users/${pick(USERS)}`, { displayName: `N${below(100)}` }),
    () => anyone(pick(['PUT', 'DELETE', 'DELETE']), `/blocks/${pick(USERS)}`),
    async () => below(4) || ids.push(await hub.group(pick(USERS), ...USERS)),
  ];
}

/** What the watched client does, and what befalls it. None of it is awaited. */
function moves(client, link, network, { below, pick }, ids, messages) {
  const reconnect = async () => {
    client.goOffline();
    await sleep(below(100));
    client.goOnline();
  };
  return [
    () => client.openTimeline(pick(ids)),
    () => client.openTimeline(pick(ids)),
    () => client.jumpTo(ids[0], 1 + below(110)),
    () => client.loadOlder(ids[0]),
    () => client.loadNewer(ids[0]),
    () => client.closeTimeline(pick(ids)),
    () => client.listConversations({ state: 'all' }),
    () => client.getMessage(pick(messages.slice(-8)).id),
    () => client.updateMe(pick(ids), { pinned: !below(2) }),
    () => client.send(pick(ids), 'from the client'),
    () => client.send(pick(ids), 'from the client'),
    () => client.setTransport(pick(['auto', 'auto', 'polling'])),
    () => link.cut(),
    reconnect,
    () => below(2) || (network.spoilCursor() && reconnect()),
  ];
}

/** What happens in an open group besides. The watched user is mostly no member, and now and then may not look. */
function crowdDeeds(hub, { below, pick }, id, messages) {
  const route = `/conversations/${id}`;
  const fan = () => `fan${below(10)}`;
  const say = async () => messages.push(await hub.say(fan(), id, `é${below(1000)}`));
  const react = (method) => {
    const message = pick(messages.filter(({ conversationId }) => conversationId === id).slice(-3));
    return hub.call(pick(['ben', fan(), fan()]), method, `/messages/${message.id}/reactions/${pick(['a', 'b', 'c'])}`);
  };
  const leave = (user) => hub.call(user, 'DELETE', `${route}/members/${user}`);
  const hideBriefly = async () => {
    await hub.call(null, 'PATCH', route, { visibility: 'public' });
    await hub.call(null, 'PATCH', route, { visibility: 'open' });
  };
  return [
    ...[say, say, say, say],
    ...['PUT', 'PUT', 'PUT', 'DELETE', 'DELETE'].map((method) => () => react(method)),
    ...[1, 2].map(() => () => hub.call(fan(), 'POST', `${route}/join`)),
    () => leave(fan()),
    ...[1, 2, 3].map(() => () => leave('ben')),
    () => hub.call('ben', 'POST', `${route}/join`),
    async () => below(2) || hideBriefly(),
  ];
}

async function run(t, seed, hasCrowds) {
  const { hub, link, join } = await world(t);
  const [random, network] = [dice(seed), badNetwork(dice(~seed))];
  const crowd = Array.from({ length: hasCrowds ? 110 : 20 }, (_, index) => `extra${index}`);
  const direct = await hub.call('ana', 'POST', '/conversations', { memberIds: ['ben'] });
  const first = hasCrowds ? await hub.openGroup('ana', 'cy', ...crowd) : await hub.group('ana', 'ben', 'cy');
  const ids = [first, await hub.group('cy', 'ana', ...crowd, 'ben'), direct.id];
  const messages = await Promise.all(Array.from({ length: 110 }, () => hub.say('ana', first, 'history')));
  const largeGroups = hasCrowds ? 'summary' : undefined;
  const client = await join('ben', { fetch: network.fetch, WebSocket: network.WebSocket, largeGroups });
  const events = eventsOf(client);
  const [deed, move] = [deeds(hub, random, ids, messages), moves(client, link, network, random, ids, messages)];
  if (hasCrowds) {
    deed.push(...crowdDeeds(hub, random, first, messages));
    move.push(
      () => client.openTimeline(first),
      () => client.openTimeline(first),
      () => client.setScrolledBack(first, !random.below(2)),
    );
  }

  let compared = 0;
  let comparedAsViewer = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const running = [];
    for (let step = 0; step < STEPS; step++) {
      if (!random.below(2)) running.push(Promise.resolve(random.pick(move)()).catch((error) => error.code ?? error));
      await random
        .pick(deed)()
        .catch((error) => assert.ok(error.status < 500, error));
    }
    assert.deepEqual(
      (await Promise.all(running)).filter((outcome) => outcome instanceof Error),
      [],
    );
    await network.idle();
    await matchesRest(client, hub, 'ben', { hasMergedEvents: hasCrowds });
    const { timelines, viewing } = await until(client, ({ pending }) => {
      const unsent = [...pending.values()].flat().filter(({ state }) => state !== 'failed');
      assert.deepEqual(unsent, []);
    });
    compared += timelines.size;
    if (viewing.get(first)?.ended === null) comparedAsViewer++;
  }

  const types = new Set(events.map(({ type }) => type));
  assert.ok(compared > 0 && types.size >= 10, 'the run covered too little');
  const coveredCrowds = comparedAsViewer > 0 && MERGED_TYPES.some((type) => types.has(type));
  assert.equal(coveredCrowds, hasCrowds, 'the run covered too little of crowds');
  // A merged event may be repeated, and may share its cursor.
  const single = events.filter(({ type }) => !MERGED_TYPES.includes(type));
  assert.equal(new Set(single.map(({ cursor }) => cursor)).size, single.length, 'an event came twice');
}

for (const seed of (process.env.SEEDS ?? '1,2,3').split(',').map(Number)) {
  test(`the store ends equal to a fresh fetch (seed ${seed})`, (t) => run(t, seed, false));
  test(`so it does with crowds (seed ${seed})`, (t) => run(t, seed, true));
}
