import { path } from '../net/http.js';
import { outdates, reduceConversation } from './reduce.js';
import { SharedCalls } from '../net/shared-calls.js';
import { withEntry } from './store.js';
/** @import { Parts } from '../engine.js' */
/** @import { Conversation, Counts, LoggedEvent, Page, Unread, User } from '../types.js' */

const PAGE = { state: 'all', limit: 100 };

/** Keeps the store's conversations, unread counts and blocks. */
export class Inbox {
  #parts;
  #onLoaded;
  /** @type {string | null} */
  #nextPageToken = null;
  #calls = new SharedCalls();

  /**
   * @param {Parts} parts
   * @param {() => void} onLoaded
   */
  constructor(parts, onLoaded) {
    this.#onLoaded = onLoaded;
    this.#parts = parts;
  }

  reload() {
    this.#nextPageToken = null;
    this.#parts.store.set({ loaded: false, conversations: [], hasMoreConversations: false, blocks: [] });
    this.#parts.fetches.add('inbox', () => this.#loadFirstPage());
    this.#fetchBlocks();
  }

  async loadMore() {
    const pageToken = this.#nextPageToken;
    if (!pageToken) return;
    await this.#calls.run(pageToken, () =>
      this.list({ ...PAGE, pageToken }, (page) => pageToken === this.#nextPageToken && this.#turnPage(page)),
    );
  }

  /**
   * @param {Record<string, unknown>} query
   * @param {(page: Page<Conversation>) => void} [onStored]
   * @returns {Promise<Page<Conversation>>}
   */
  list(query, onStored) {
    const { journal, http } = this.#parts;
    const call = () => http.request('GET', '/conversations', { query });
    return journal.during(call, (page, meanwhile) => {
      this.#install(page.items, meanwhile);
      onStored?.(page);
    });
  }

  /**
   * Makes a call that answers with a conversation, and stores that.
   * @param {string} method
   * @param {string} route
   * @param {object} [json]
   * @returns {Promise<Conversation>}
   */
  call(method, route, json) {
    const { journal, http } = this.#parts;
    const call = () => http.request(method, route, { json });
    return journal.during(call, (conversation, meanwhile) => this.#install([conversation], meanwhile));
  }

  /** @param {string} id */
  fetch(id) {
    return this.call('GET', path`/conversations/${id}`);
  }

  /** @param {LoggedEvent} event */
  apply(event) {
    const { store } = this.#parts;
    const id = event.conversationId;
    if (id === undefined) {
      this.#put(store.snapshot.conversations.map((held) => reduceConversation(held, event, store.userId) ?? held));
      for (const held of store.snapshot.conversations) if (outdates(held, event)) this.fetchLater(held.id);
      if (event.type === 'block.updated') this.#fetchBlocks();
      return;
    }
    if (changesProfileOf(store.snapshot.blocks, event)) this.#fetchBlocks();
    const held = store.conversation(id);
    const changed = reduceConversation(held, event, store.userId);
    if (changed !== held) this.#replace(new Map([[id, changed]]));
    // A poll's counts that are cut short do not tell a conversation that was read from one that is left out.
    const movesMarker = event.type === 'me.updated' || (event.type === 'read' && event.userId === store.userId);
    const isUncounted = movesMarker && store.snapshot.unread.truncated;
    if (isUncounted || outdates(held, event) || (!held && event.type !== 'conversation.removed')) this.fetchLater(id);
  }

  /** @param {Unread} unread */
  setUnread({ total, conversations, truncated }) {
    const { store } = this.#parts;
    const counts = new Map(
      conversations.map(({ conversationId, count, mentions }) => [conversationId, { count, mentions }]),
    );
    const old = store.snapshot.unread;
    const isKept = (/** @type {[string, Counts]} */ [id, { count, mentions }]) =>
      old.conversations.get(id)?.count === count && old.conversations.get(id)?.mentions === mentions;
    const isSame = total === old.total && truncated === old.truncated && counts.size === old.conversations.size;
    if (isSame && [...counts].every(isKept)) return;
    store.set({ unread: { total, truncated, conversations: counts } });
    this.#put(store.snapshot.conversations);
  }

  /** @param {Counts & {conversationId: string, total: number}} frame */
  setCount({ conversationId, count, mentions, total }) {
    const { store } = this.#parts;
    const { unread } = store.snapshot;
    const conversations = withEntry(unread.conversations, conversationId, count ? { count, mentions } : undefined);
    store.set({ unread: { ...unread, total, conversations } });
    const held = store.conversation(conversationId);
    if (held) this.#replace(new Map([[conversationId, withCounts(held, { count, mentions })]]));
  }

  async #loadFirstPage() {
    // Lists show pinned conversations on top, however long they have been quiet.
    const pinned = everyPage((pageToken) => this.list({ ...PAGE, pinned: true, pageToken }));
    await Promise.all([pinned, this.list(PAGE, (page) => this.#turnPage(page))]);
    this.#onLoaded();
  }

  /** @param {Page<Conversation>} page */
  #turnPage({ nextPageToken }) {
    this.#nextPageToken = nextPageToken;
    this.#parts.store.set({ loaded: true, hasMoreConversations: nextPageToken !== null });
  }

  #fetchBlocks() {
    const { fetches, http, journal, store } = this.#parts;
    const page = (/** @type {string | null} */ pageToken) =>
      http.request('GET', '/blocks', { query: { limit: 1000, pageToken } });
    const install = (/** @type {User[]} */ blocks, /** @type {LoggedEvent[]} */ meanwhile) => {
      store.set({ blocks });
      if (meanwhile.some((event) => changesProfileOf(blocks, event))) this.#fetchBlocks();
    };
    fetches.add('blocks', () => journal.during(() => everyPage(page), install));
  }

  /** @param {string} id */
  fetchLater(id) {
    this.#parts.fetches.add(`conversation ${id}`, () => this.fetch(id));
  }

  /**
   * @param {Conversation[]} fetched
   * @param {LoggedEvent[]} meanwhile
   */
  #install(fetched, meanwhile) {
    const { userId } = this.#parts.store;
    /** @type {Map<string, Conversation | undefined>} */
    const changed = new Map(fetched.map((conversation) => [conversation.id, conversation]));
    for (const event of meanwhile) {
      for (const [id, held] of changed) {
        if ((event.conversationId ?? id) !== id) continue;
        changed.set(id, reduceConversation(held, event, userId));
        if (outdates(held, event)) this.fetchLater(id);
      }
    }
    this.#replace(changed);
    const { profiles } = this.#parts;
    profiles.note(
      fetched.flatMap(({ members }) => members.map(({ user }) => user)),
      meanwhile,
    );
    profiles.want(fetched.map(({ lastMessage }) => lastMessage?.senderId));
  }

  /** @param {Map<string, Conversation | undefined>} changed */
  #replace(changed) {
    const others = this.#parts.store.snapshot.conversations.filter(({ id }) => !changed.has(id));
    this.#put([...[...changed.values()].filter((it) => it !== undefined), ...others]);
  }

  /**
   * Counts come from the pushed ones alone, unless their list was cut short.
   * @param {readonly Conversation[]} conversations
   */
  #put(conversations) {
    const { store } = this.#parts;
    const { conversations: counts, truncated } = store.snapshot.unread;
    const unlisted = truncated ? undefined : { count: 0, mentions: 0 };
    store.set({
      conversations: conversations.map((it) => withCounts(it, counts.get(it.id) ?? unlisted)).sort(byActivity),
    });
  }
}

/**
 * @param {Conversation} held
 * @param {Counts | undefined} counts
 * @returns {Conversation}
 */
function withCounts(held, counts) {
  if (!counts || (held.me.unreadCount === counts.count && held.me.mentionCount === counts.mentions)) return held;
  return { ...held, me: { ...held.me, unreadCount: counts.count, mentionCount: counts.mentions } };
}

/**
 * A blocked user's profile shows only while they share a conversation with this one.
 * @param {readonly User[]} blocks
 * @param {LoggedEvent} event
 */
function changesProfileOf(blocks, event) {
  if (event.type === 'conversation.added' || event.type === 'conversation.removed') return blocks.length > 0;
  const userId = 'member' in event ? event.member.user.id : event.type === 'member.removed' && event.userId;
  return blocks.some(({ id }) => id === userId);
}

/**
 * @param {Conversation} one
 * @param {Conversation} other
 */
function byActivity(one, other) {
  const [a, b] = [one.lastMessageAt ?? one.createdAt, other.lastMessageAt ?? other.createdAt];
  return (a === b ? one.id > other.id : a > b) ? -1 : 1;
}

/**
 * @template T
 * @param {(pageToken: string | null) => Promise<Page<T>>} fetchPage
 */
async function everyPage(fetchPage) {
  let page = await fetchPage(null);
  const items = [...page.items];
  while (page.nextPageToken) {
    page = await fetchPage(page.nextPageToken);
    items.push(...page.items);
  }
  return items;
}
