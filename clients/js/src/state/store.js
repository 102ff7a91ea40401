// The store holds everything that an app renders, as one immutable snapshot, and notifies listeners when that is
// replaced. The client's other parts write to it. This file also has the small helpers that go with it.

/** @import { Snapshot } from '../types.js' */

/** @type {Snapshot} A client starts with this snapshot, and a server renders it. */
export const EMPTY_SNAPSHOT = {
  connection: { state: 'connecting', transport: null, error: null },
  me: null,
  loaded: false,
  conversations: [],
  hasMoreConversations: false,
  timelines: new Map(),
  viewing: new Map(),
  viewerCounts: new Map(),
  pending: new Map(),
  unread: { total: 0, conversations: new Map(), truncated: false },
  typing: new Map(),
  presence: new Map(),
  users: new Map(),
  blocks: [],
};

/** Holds the current snapshot. A change makes a new one, which shares every part that stayed the same. */
export class Store {
  snapshot = EMPTY_SNAPSHOT;
  /** @type {Listeners<Snapshot>} */
  listeners = new Listeners();
  #isNotifyQueued = false;

  /**
   * Replaces fields of the snapshot. Listeners run in a microtask, so they never see an event half applied.
   * @param {Partial<Snapshot>} changes
   */
  set(changes) {
    this.snapshot = { ...this.snapshot, ...changes };
    if (this.#isNotifyQueued) return;

    this.#isNotifyQueued = true;
    queueMicrotask(() => {
      this.#isNotifyQueued = false;
      this.listeners.emit(this.snapshot);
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
 * Returns one conversation's unread count. The hub lists only the most recent conversations in `unread`, so any other
 * falls back on the count that it was fetched with.
 * @param {Snapshot} snapshot
 * @param {string} id
 */
export function unreadCountOf({ unread, conversations }, id) {
  const counts = unread.conversations.get(id);
  if (counts) return counts.count;
  return conversations.find((conversation) => conversation.id === id)?.me.unreadCount ?? 0;
}

/**
 * Returns what is known of an open group that the user is viewing, or undefined if they are not, or no longer.
 * @param {Snapshot} snapshot
 * @param {string} id
 */
export function activeViewingOf({ viewing }, id) {
  const entry = viewing.get(id);
  return entry?.ended ? undefined : entry;
}

/**
 * A set of functions to call with each new value.
 * @template T
 */
export class Listeners {
  /** @type {Set<{listener: (value: T) => void}>} Each is wrapped, so that one function can be added twice. */
  #subscriptions = new Set();

  /**
   * Adds a listener, and returns the function that removes it.
   * @param {(value: T) => void} listener
   */
  add(listener) {
    const subscription = { listener };
    this.#subscriptions.add(subscription);
    return () => {
      this.#subscriptions.delete(subscription);
    };
  }

  /**
   * Calls each listener in a microtask of its own. An exception there is reported as uncaught, and disturbs neither
   * the client nor the other listeners.
   * @param {T} value
   */
  emit(value) {
    for (const subscription of this.#subscriptions) {
      queueMicrotask(() => {
        if (this.#subscriptions.has(subscription)) subscription.listener(value);
      });
    }
  }
}

/**
 * Returns a copy of a map with one entry set, or removed if `value` is undefined.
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
