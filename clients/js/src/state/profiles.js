// Keeps the store's `users`: one current profile for each member, sender and typist that the client has met. Most
// profiles come along with conversations and events. A message names its sender only by id, so the missing ones are
// fetched in the background, many in one call.

import { asTidingsError } from '../errors.js';
import { FetchThrottle } from '../net/fetch-throttle.js';
/** @import { Parts } from '../engine.js' */
/** @import { LoggedEvent, Snapshot, User } from '../types.js' */

/** This bounds the stored profiles, and also the two sets of ids. */
const MAX_USERS = 20_000;
const MAX_IDS_PER_CALL = 100;
/** This is in characters. Proxies commonly refuse a request line above 8 KiB. */
const MAX_QUERY_LENGTH = 6000;

/** Stores the profiles that pass by, and fetches the missing ones. */
export class Profiles {
  #parts;
  #senderFetches;
  /** @type {Set<string>} */
  #idsToFetch = new Set();
  /** @type {Set<string>} The hub has left these users out of an answer, so asking again would be in vain. */
  #unavailableIds = new Set();

  /** @param {Omit<Parts, 'profiles'>} parts */
  constructor(parts) {
    this.#parts = parts;
    this.#senderFetches = new FetchThrottle(parts.scheduler, parts.scheduler.timing.refetch);
  }

  /** Forgets every profile but the user's own. */
  reset() {
    const { store } = this.#parts;
    this.#unavailableIds.clear();
    store.set({ users: new Map() });
    if (store.snapshot.me) this.update([store.snapshot.me]);
  }

  /**
   * Stores the profiles that are new or have changed.
   * @param {readonly User[]} users
   * @param {LoggedEvent[]} [eventsMeanwhile] The events that came while `users` were fetched. Their profiles win.
   */
  update(users, eventsMeanwhile = []) {
    const { store } = this.#parts;
    const stored = store.snapshot.users;
    const oldestFirst = [...users, ...eventsMeanwhile.flatMap(usersIn)];
    const latest = new Map(oldestFirst.map((user) => [user.id, profileOf(user)]));
    const changed = [...latest].filter(([id, user]) => JSON.stringify(stored.get(id)) !== JSON.stringify(user));
    if (!changed.length) return;

    const updated = new Map([...stored, ...changed]);
    if (updated.size > MAX_USERS) evictProfiles(updated, store.snapshot);
    store.set({ users: updated });

    const { me } = store.snapshot;
    if (me && changed.some(([id]) => id === me.id)) store.set({ me: { ...me, ...latest.get(me.id) } });
  }

  /**
   * Fetches, in the background, the profiles that the store lacks.
   * @param {readonly (string | null | undefined)[]} ids
   */
  fetchMissing(ids) {
    const { users } = this.#parts.store.snapshot;
    for (const id of ids) {
      if (id && !users.has(id) && !this.#unavailableIds.has(id)) this.#fetchLater(id);
    }
  }

  /** @param {LoggedEvent} event */
  apply(event) {
    this.update(usersIn(event));

    if (event.type === 'message.new' && event.message.senderId) this.#fetchSender(event.message.senderId);
    // A member may have been removed because their account was erased, and then their profile must go too.
    if (event.type === 'member.removed' && this.#parts.store.snapshot.users.has(event.userId)) {
      this.#fetchLater(event.userId);
    }
  }

  /**
   * Fetches, stores and returns profiles. Those that the hub leaves out are removed from the store.
   * @param {readonly string[]} ids
   */
  async fetch(ids) {
    const { recorder, http } = this.#parts;
    /** @type {User[]} */
    const found = [];
    for (const batch of splitIntoBatches([...new Set(ids)])) {
      /** @type {() => Promise<{items: User[]}>} */
      const call = () => http.request('GET', '/users', { query: { ids: batch } });
      const page = await recorder.recordDuring(call, ({ items }, eventsMeanwhile) => {
        const omittedIds = batch.filter((id) => !items.some((user) => user.id === id));
        this.#markUnavailable(omittedIds);
        this.update(items, eventsMeanwhile);
      });
      found.push(...page.items);
    }
    return found;
  }

  /** @param {string[]} ids */
  #markUnavailable(ids) {
    if (this.#unavailableIds.size > MAX_USERS) this.#unavailableIds.clear();
    for (const id of ids) this.#unavailableIds.add(id);

    const { store } = this.#parts;
    const { users } = store.snapshot;
    if (!ids.some((id) => users.has(id))) return;
    const remaining = [...users].filter(([id]) => !ids.includes(id));
    store.set({ users: new Map(remaining) });
  }

  /**
   * In a busy room most messages may come from strangers, so their profiles are fetched together.
   * @param {string} id
   */
  #fetchSender(id) {
    // Someone who has just written is worth asking for again.
    this.#unavailableIds.delete(id);
    if (this.#parts.store.snapshot.users.has(id)) return;
    this.#queueId(id);
    this.#senderFetches.request('senders', () => this.#startFetch());
  }

  /** @param {string} id */
  #fetchLater(id) {
    this.#queueId(id);
    this.#startFetch();
  }

  /** @param {string} id */
  #queueId(id) {
    if (this.#idsToFetch.size < MAX_USERS) this.#idsToFetch.add(id);
  }

  #startFetch() {
    this.#parts.fetchQueue.add('users', () => this.#fetchQueuedIds());
  }

  async #fetchQueuedIds() {
    // Waiting for one microtask lets the rest of a page's senders join this call.
    await undefined;
    const ids = [...this.#idsToFetch];
    this.#idsToFetch.clear();

    await this.fetch(ids).catch((error) => {
      if (!asTidingsError(error).retryable) return;
      // The fetch queue runs a failed task again, which must then find these ids.
      for (const id of ids) this.#idsToFetch.add(id);
      throw error;
    });
  }
}

/**
 * Keeps only the fields that every source of a profile has, so that two copies can be compared.
 * @param {User} user
 * @returns {User}
 */
const profileOf = ({ id, username, displayName, avatarUrl }) => ({ id, username, displayName, avatarUrl });

/**
 * Drops the earliest profiles beyond the limit. Those that the store refers to go last, so that a stream of strangers
 * in a busy room does not push out the user's own contacts.
 * @param {Map<string, User>} users
 * @param {Snapshot} snapshot
 */
function evictProfiles(users, { me, conversations, timelines }) {
  const idsInUse = new Set([me?.id]);
  for (const { members, lastMessage } of conversations) {
    idsInUse.add(lastMessage?.senderId ?? undefined);
    for (const { user } of members) idsInUse.add(user.id);
  }
  for (const { messages } of timelines.values()) {
    for (const { senderId } of messages) idsInUse.add(senderId ?? undefined);
  }

  const ids = [...users.keys()];
  const unusedFirst = [...ids.filter((id) => !idsInUse.has(id)), ...ids.filter((id) => idsInUse.has(id))];
  for (const id of unusedFirst.slice(0, ids.length - MAX_USERS)) users.delete(id);
}

/** @param {LoggedEvent} event */
function usersIn(event) {
  if ('member' in event) return [event.member.user];
  if ('conversation' in event) return event.conversation.members.map(({ user }) => user);
  return [];
}

/**
 * Splits ids into batches that each fit into one request.
 * @param {string[]} ids
 */
function* splitIntoBatches(ids) {
  /** @type {string[]} */
  let batch = [];
  let queryLength = 0;
  for (const id of ids) {
    const addedLength = `&ids=${encodeURIComponent(id)}`.length;
    const wouldBeTooLong = batch.length > 0 && queryLength + addedLength > MAX_QUERY_LENGTH;
    if (batch.length === MAX_IDS_PER_CALL || wouldBeTooLong) {
      yield batch;
      batch = [];
      queryLength = 0;
    }
    batch.push(id);
    queryLength += addedLength;
  }
  if (batch.length) yield batch;
}
