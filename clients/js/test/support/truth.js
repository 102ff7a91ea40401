// Checks a client's store against the hub's REST API, which the tests take as the truth.

import assert from 'node:assert/strict';
import { until } from './world.js';

const omit = (object, ...names) => Object.fromEntries(Object.entries(object).filter(([name]) => !names.includes(name)));
const activeAt = (it) => it.lastMessageAt ?? it.createdAt;
const byId = (items) => Object.fromEntries(items.map((it) => [it.id, it]));
const message = (it) => ({ ...it, myReactions: it.myReactions.toSorted() });
const conversation = (it) => ({
  ...omit(it, 'version', 'updatedAt'),
  members: it.members.map((member) => omit(member, 'lastReadAt', 'updatedAt')),
  lastMessage: it.lastMessage && { ...it.lastMessage, myReactions: [] },
});

const viewed = (it) => omit(it, 'version', 'updatedAt', 'messageCount', 'lastSeq', 'lastMessage', 'lastMessageAt');

/** Merged reactions do not raise a message's `version`, so a client that gets them is compared without it. */
const withoutVersion = (it) => it && omit(it, 'version');
const withoutVersions = (it) => ({ ...it, lastMessage: withoutVersion(it.lastMessage) });

/** Returns the open groups that the user may view without being a member, by id. */
async function viewableGroups(hub, user) {
  const groups = new Map();
  for (const { id, visibility } of await hub.list(null, '/conversations')) {
    if (visibility !== 'open') continue;
    const group = await hub.call(user, 'GET', `/conversations/${id}?view=true`).catch((error) => {
      assert.equal(error.code, 'NOT_FOUND');
    });
    if (group?.me === null) groups.set(id, viewed(group));
  }
  return groups;
}

/** Waits until the store equals what REST gives now, fetched without the client, and returns the check. */
export async function matchesRest(client, hub, user, { hasMergedEvents = false } = {}) {
  const conversations = (await hub.list(user, '/conversations?state=all&limit=100')).map(conversation);
  const blocks = await hub.list(user, '/blocks');
  const unread = await hub.call(user, 'GET', '/unread');
  const counts = new Map(unread.conversations.map((it) => [it.conversationId, omit(it, 'conversationId')]));
  const viewable = await viewableGroups(hub, user);
  const histories = new Map();
  for (const { id } of [...conversations, ...viewable.values()]) {
    histories.set(id, (await hub.list(user, `/conversations/${id}/messages?limit=200`)).reverse().map(message));
  }

  const check = (snapshot) => {
    assert.ok(snapshot.loaded && snapshot.connection.state === 'online');
    // The hub orders by microseconds, and tells only the milliseconds.
    assert.deepEqual(snapshot.conversations.map(activeAt), conversations.map(activeAt));
    const comparable = (items) => byId(hasMergedEvents ? items.map(withoutVersions) : items);
    assert.deepEqual(comparable(snapshot.conversations), comparable(conversations));
    for (const [id, { conversation, ended }] of snapshot.viewing) {
      assert.equal(snapshot.timelines.has(id), !ended);
      if (!ended) assert.deepEqual(conversation, viewable.get(id));
    }
    assert.deepEqual(snapshot.blocks, blocks);
    for (const { user } of conversations.flatMap(({ members }) => members))
      assert.deepEqual(snapshot.users.get(user.id), user);
    assert.deepEqual(snapshot.unread, { total: unread.total, conversations: counts, truncated: false });
    for (const [id, { messages, loaded, hasOlder, hasNewer }] of snapshot.timelines) {
      const history = histories.get(id);
      assert.ok(history && loaded, `the timeline of ${id} is not loaded, or should be gone`);
      const from = hasOlder ? messages[0].seq - 1 : 0;
      const to = hasNewer ? messages.at(-1).seq : history.length;
      assert.equal(snapshot.viewing.has(id), viewable.has(id));
      // A viewer gets merged events whatever the client's options say.
      const comparable = (items) => (hasMergedEvents || viewable.has(id) ? items.map(withoutVersion) : items);
      assert.deepEqual(comparable(messages), comparable(history.slice(from, to)));
      assert.deepEqual([hasOlder, hasNewer], [from > 0, to < history.length]);
    }
  };
  await until(client, check);
  return check;
}
