/** @import { Snapshot } from '../types.js' */

/** @type {Snapshot} What a client starts with, and what a server renders. */
export const EMPTY = {
  connection: { state: 'connecting', transport: null, error: null },
  me: null,
  loaded: false,
  conversations: [],
  hasMoreConversations: false,
  timelines: new Map(),
  pending: new Map(),
  unread: { total: 0, conversations: new Map(), truncated: false },
  typing: new Map(),
  presence: new Map(),
  users: new Map(),
  blocks: [],
};

/** Holds the current snapshot. A change makes a new one, which shares every part that stayed the same. */
export class Store {
  snapshot = EMPTY;
  /** @type {Listeners<Snapshot>} */
  listeners = new Listeners();
  #isDue = false;

  /**
   * Listeners are told in a microtask, so they never see an event half applied.
   * @param {Partial<Snapshot>} changes
   */
  set(changes) {
    this.snapshot = { ...this.snapshot, ...changes };
    if (this.#isDue) return;
    this.#isDue = true;
    queueMicrotask(() => {
      this.#isDue = false;
      this.listeners.tell(this.snapshot);
    });
  }

  /** @param {string} id */
  conversation(id) {
    return this.snapshot.conversations.find((conversation) => conversation.id === id);
  }

  get userId() {
    return this.snapshot.me?.id;
  }
}

/**
 * One conversation's count. The hub lists only the most recent ones in `unread`.
 * @param {Snapshot} snapshot
 * @param {string} id
 */
export const unreadIn = ({ unread, conversations }, id) =>
  unread.conversations.get(id)?.count ?? conversations.find((it) => it.id === id)?.me.unreadCount ?? 0;

/** @template T */
export class Listeners {
  /** @type {Set<{listener: (value: T) => void}>} */
  #all = new Set();

  /** @param {(value: T) => void} listener */
  add(listener) {
    const entry = { listener };
    this.#all.add(entry);
    return () => void this.#all.delete(entry);
  }

  /**
   * A listener's exception is reported as uncaught, and disturbs neither the client nor the other listeners.
   * @param {T} value
   */
  tell(value) {
    for (const entry of this.#all) queueMicrotask(() => this.#all.has(entry) && entry.listener(value));
  }
}

/**
 * A copy of a map with one entry set, or removed if `value` is undefined.
 * @template V
 * @param {ReadonlyMap<string, V>} map
 * @param {string} key
 * @param {V | undefined} value
 * @returns {ReadonlyMap<string, V>}
 */
export function withEntry(map, key, value) {
  const copy = new Map(map);
  if (value === undefined) copy.delete(key);
  else copy.set(key, value);
  return copy;
}
