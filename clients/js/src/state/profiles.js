import { asTidingsError } from '../errors.js';
/** @import { Parts } from '../engine.js' */
/** @import { LoggedEvent, User } from '../types.js' */

const CAPACITY = 20_000;
const IDS_PER_CALL = 100;
/** Proxies commonly refuse a request line above 8 KiB. */
const QUERY_LENGTH = 6000;

/** Keeps the store's `users`: one current profile for each member, sender and typist that the client has met. */
export class Profiles {
  #parts;
  /** @type {Set<string>} */
  #wanted = new Set();
  /** @type {Set<string>} Those whom the hub has left out of an answer. */
  #unknown = new Set();

  /** @param {Omit<Parts, 'profiles'>} parts */
  constructor(parts) {
    this.#parts = parts;
  }

  reload() {
    const { store } = this.#parts;
    this.#unknown.clear();
    store.set({ users: new Map() });
    if (store.snapshot.me) this.note([store.snapshot.me]);
  }

  /**
   * @param {readonly User[]} users
   * @param {LoggedEvent[]} [meanwhile] What came while they were fetched, and may be newer.
   */
  note(users, meanwhile = []) {
    const { store } = this.#parts;
    const held = store.snapshot.users;
    const latest = new Map([...users, ...meanwhile.flatMap(usersIn)].map((user) => [user.id, profileOf(user)]));
    const changed = [...latest].filter(([id, user]) => JSON.stringify(held.get(id)) !== JSON.stringify(user));
    if (!changed.length) return;
    store.set({ users: new Map([...held, ...changed].slice(-CAPACITY)) });
    const { me } = store.snapshot;
    if (me && changed.some(([id]) => id === me.id)) store.set({ me: { ...me, ...latest.get(me.id) } });
  }

  /** @param {readonly (string | null | undefined)[]} ids Those without a profile are fetched. */
  want(ids) {
    const { users } = this.#parts.store.snapshot;
    for (const id of ids) if (id && !users.has(id) && !this.#unknown.has(id)) this.#fetchLater(id);
  }

  /** @param {LoggedEvent} event */
  apply(event) {
    this.note(usersIn(event));
    if (event.type === 'message.new') {
      this.#unknown.delete(event.message.senderId ?? '');
      this.want([event.message.senderId]);
    }
    // A departure may be an erasure.
    if (event.type === 'member.removed' && this.#parts.store.snapshot.users.has(event.userId)) {
      this.#fetchLater(event.userId);
    }
  }

  /** @param {readonly string[]} ids */
  async fetch(ids) {
    const { journal, http } = this.#parts;
    /** @type {User[]} */
    const found = [];
    for (const batch of batches([...new Set(ids)])) {
      const call = () => http.request('GET', '/users', { query: { ids: batch } });
      const page = await journal.during(call, (/** @type {{items: User[]}} */ { items }, meanwhile) => {
        this.#forget(batch.filter((id) => !items.some((user) => user.id === id)));
        this.note(items, meanwhile);
      });
      found.push(...page.items);
    }
    return found;
  }

  /** @param {string[]} ids */
  #forget(ids) {
    const { store } = this.#parts;
    const { users } = store.snapshot;
    if (this.#unknown.size > CAPACITY) this.#unknown.clear();
    for (const id of ids) this.#unknown.add(id);
    if (ids.some((id) => users.has(id))) store.set({ users: new Map([...users].filter(([id]) => !ids.includes(id))) });
  }

  /** @param {string} id */
  #fetchLater(id) {
    if (this.#wanted.size < CAPACITY) this.#wanted.add(id);
    this.#parts.fetches.add('users', async () => {
      // Gathers the rest of a page's senders into this call.
      await undefined;
      const ids = [...this.#wanted];
      this.#wanted.clear();
      await this.fetch(ids).catch((error) => {
        if (!asTidingsError(error).retryable) return;
        for (const again of ids) this.#wanted.add(again);
        throw error;
      });
    });
  }
}

/**
 * @param {User} user
 * @returns {User}
 */
const profileOf = ({ id, username, displayName, avatarUrl }) => ({ id, username, displayName, avatarUrl });

/** @param {LoggedEvent} event */
function usersIn(event) {
  if ('member' in event) return [event.member.user];
  return 'conversation' in event ? event.conversation.members.map(({ user }) => user) : [];
}

/** @param {string[]} ids */
function* batches(ids) {
  /** @type {string[]} */
  let batch = [];
  let length = 0;
  for (const id of ids) {
    const size = `&ids=${encodeURIComponent(id)}`.length;
    if (batch.length === IDS_PER_CALL || (batch.length && length + size > QUERY_LENGTH)) {
      yield batch;
      [batch, length] = [[], 0];
    }
    batch.push(id);
    length += size;
  }
  if (batch.length) yield batch;
}
