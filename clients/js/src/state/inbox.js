// Keeps the store's conversations, unread counts and blocked users. It loads them over REST, and then follows the hub's
// events. Where an event does not say enough to update a conversation, that conversation is fetched again.

import { FetchThrottle } from '../net/fetch-throttle.js';
import { path } from '../net/http.js';
import { needsRefetch, reduceConversation } from './reduce.js';
import { SharedCalls } from '../net/shared-calls.js';
import { withEntry } from './store.js';
/** @import { Parts } from '../engine.js' */
/** @import { Conversation, Counts, LoggedEvent, Page, Unread, User } from '../types.js' */

const PAGE_QUERY = { state: 'all', limit: 100 };
const BLOCKS_PER_PAGE = 1000;
/** While a conversation keeps changing, the pause between its fetches grows to this many times `timing.refetch`. */
const MAX_PAUSE_FACTOR = 4;

/** Owns the user's list of conversations, which is always sorted with the most recently active first. */
export class Inbox {
  #parts;
  #refetches;
  #memberListRefetches;
  /** @type {string | null} */
  #nextPageToken = null;
  #pageLoads = new SharedCalls();

  /** @param {Parts} parts */
  constructor(parts) {
    const { scheduler } = parts;
    const { refetch, maxBackoff } = scheduler.timing;
    this.#parts = parts;
    this.#refetches = new FetchThrottle(scheduler, refetch, MAX_PAUSE_FACTOR * refetch);
    // A large group's members all hear of a join at once, so each waits a time of its own before it fetches.
    this.#memberListRefetches = new FetchThrottle(scheduler, maxBackoff * (1 + Math.random()));
  }

  /** Empties the inbox, and loads it again in the background. */
  reload() {
    const { store, fetchQueue } = this.#parts;
    this.#nextPageToken = null;
    store.set({ loaded: false, conversations: [], hasMoreConversations: false, blocks: [] });
    fetchQueue.add('inbox', () => this.#loadFirstPage());
    this.#fetchBlocksLater();
  }

  async loadMore() {
    const pageToken = this.#nextPageToken;
    if (!pageToken) return;

    /** @param {Page<Conversation>} page */
    const onStored = (page) => {
      // A reload may have started the paging over in the meantime.
      if (pageToken === this.#nextPageToken) this.#notePageLoaded(page);
    };
    await this.#pageLoads.run(pageToken, () => this.list({ ...PAGE_QUERY, pageToken }, onStored));
  }

  /**
   * Fetches a page of conversations, and adds them to the store.
   * @param {Record<string, unknown>} query
   * @param {(page: Page<Conversation>) => void} [onStored]
   * @returns {Promise<Page<Conversation>>}
   */
  list(query, onStored) {
    const { recorder, http } = this.#parts;
    const call = () => http.request('GET', '/conversations', { query });
    return recorder.recordDuring(call, (page, eventsMeanwhile) => {
      this.storeFetched(page.items, eventsMeanwhile);
      onStored?.(page);
    });
  }

  /**
   * Makes a call that answers with a conversation, and adds that to the store.
   * @param {string} method
   * @param {string} route
   * @param {object} [json]
   * @returns {Promise<Conversation>}
   */
  requestAndStore(method, route, json) {
    const { recorder, http } = this.#parts;
    const call = () => http.request(method, route, { json });
    return recorder.recordDuring(call, (conversation, eventsMeanwhile) => {
      this.storeFetched([conversation], eventsMeanwhile);
    });
  }

  /** @param {string} id */
  fetch(id) {
    return this.requestAndStore('GET', path`/conversations/${id}`);
  }

  /**
   * Stores fetched conversations and their members' profiles, after applying the events that came during the fetch.
   * @param {Conversation[]} fetched
   * @param {LoggedEvent[]} eventsMeanwhile
   */
  storeFetched(fetched, eventsMeanwhile) {
    const { store, profiles } = this.#parts;
    /** @type {Map<string, Conversation | undefined>} */
    const changes = new Map(fetched.map((conversation) => [conversation.id, conversation]));
    for (const event of eventsMeanwhile) {
      for (const [id, conversation] of changes) {
        // An event that names no conversation applies to each.
        const targetId = event.conversationId ?? id;
        if (targetId !== id) continue;
        changes.set(id, reduceConversation(conversation, event, store.userId));
        if (needsRefetch(conversation, event)) this.#refetch(id);
      }
    }
    this.#replace(changes);

    const users = fetched.flatMap(({ members }) => members.map(({ user }) => user));
    profiles.update(users, eventsMeanwhile);
    profiles.fetchMissing(fetched.map(({ lastMessage }) => lastMessage?.senderId));
  }

  /** @param {LoggedEvent} event */
  apply(event) {
    const { store } = this.#parts;
    const id = event.conversationId;
    if (id === undefined) return this.#applyToAll(event);
    if (mayChangeBlockedProfile(store.snapshot.blocks, event)) this.#fetchBlocksLater();

    const current = store.conversation(id);
    const updated = reduceConversation(current, event, store.userId);
    if (updated !== current) this.#replace(new Map([[id, updated]]));

    // If the hub's list of unread counts is truncated, a conversation that it omits may be read or merely left out.
    const mayChangeCount = event.type === 'me.updated' || (event.type === 'read' && event.userId === store.userId);
    const isCountUnknown = mayChangeCount && store.snapshot.unread.truncated;
    const isMissing = !current && event.type !== 'conversation.removed';
    if (event.type === 'conversation.added') this.#fetchLater(id);
    else if (isCountUnknown || isMissing || needsRefetch(current, event)) this.#refetch(id);
    else if (event.type === 'conversation.memberCount') this.#refetchMemberList(id);
  }

  /**
   * Replaces all unread counts with those of a `ready` frame or a poll.
   * @param {Unread} unread
   */
  setAllUnread({ total, conversations, truncated }) {
    const { store } = this.#parts;
    const countsById = new Map(
      conversations.map(({ conversationId, count, mentions }) => [conversationId, { count, mentions }]),
    );

    const old = store.snapshot.unread;
    if (total === old.total && truncated === old.truncated && haveSameCounts(countsById, old.conversations)) return;

    store.set({ unread: { total, truncated, conversations: countsById } });
    this.#setConversations(store.snapshot.conversations);
  }

  /**
   * Sets one conversation's unread counts, and the total, from an `unread` frame.
   * @param {Counts & {conversationId: string, total: number}} frame
   */
  setUnread({ conversationId, count, mentions, total }) {
    const { store } = this.#parts;
    const { unread } = store.snapshot;
    const conversations = withEntry(unread.conversations, conversationId, count ? { count, mentions } : undefined);
    store.set({ unread: { ...unread, total, conversations } });

    const current = store.conversation(conversationId);
    if (!current) return;
    const updated = withCounts(current, { count, mentions });
    this.#replace(new Map([[conversationId, updated]]));
  }

  /** @param {LoggedEvent} event An event that names no conversation, and so may concern any, such as a block. */
  #applyToAll(event) {
    const { store } = this.#parts;
    const updated = store.snapshot.conversations.map(
      (conversation) => reduceConversation(conversation, event, store.userId) ?? conversation,
    );
    this.#setConversations(updated);

    for (const conversation of store.snapshot.conversations) {
      if (needsRefetch(conversation, event)) this.#refetch(conversation.id);
    }
    if (event.type === 'block.updated') this.#fetchBlocksLater();
  }

  /**
   * Fetches a conversation in the background, with retries.
   * @param {string} id
   */
  #fetchLater(id) {
    this.#parts.fetchQueue.add(`conversation ${id}`, () => this.fetch(id));
  }

  /** @param {string} id */
  #refetch(id) {
    this.#refetches.request(id, () => this.#fetchLater(id));
  }

  /**
   * A merged event does not say who came or went. That may change the listed members, and the profiles in `blocks`.
   * @param {string} id
   */
  #refetchMemberList(id) {
    this.#memberListRefetches.requestAfterPause(id, () => {
      this.#fetchLater(id);
      if (this.#parts.store.snapshot.blocks.length > 0) this.#fetchBlocksLater();
    });
  }

  async #loadFirstPage() {
    // Apps show pinned conversations on top, however long they have been quiet, so all of those are loaded too.
    const pinned = fetchAllPages((pageToken) => this.list({ ...PAGE_QUERY, pinned: true, pageToken }));
    const firstPage = this.list(PAGE_QUERY, (page) => this.#notePageLoaded(page));
    await Promise.all([pinned, firstPage]);
  }

  /** @param {Page<Conversation>} page */
  #notePageLoaded({ nextPageToken }) {
    this.#nextPageToken = nextPageToken;
    this.#parts.store.set({ loaded: true, hasMoreConversations: nextPageToken !== null });
  }

  #fetchBlocksLater() {
    const { fetchQueue, http, recorder, store } = this.#parts;
    /** @type {(pageToken: string | null) => Promise<Page<User>>} */
    const fetchPage = (pageToken) => http.request('GET', '/blocks', { query: { limit: BLOCKS_PER_PAGE, pageToken } });
    /** @type {(blocks: User[], eventsMeanwhile: LoggedEvent[]) => void} */
    const storeBlocks = (blocks, eventsMeanwhile) => {
      store.set({ blocks });
      if (eventsMeanwhile.some((event) => mayChangeBlockedProfile(blocks, event))) this.#fetchBlocksLater();
    };
    fetchQueue.add('blocks', () => recorder.recordDuring(() => fetchAllPages(fetchPage), storeBlocks));
  }

  /** @param {Map<string, Conversation | undefined>} changes Maps ids to new values. Undefined removes one. */
  #replace(changes) {
    const changed = [...changes.values()].filter((conversation) => conversation !== undefined);
    const unchanged = this.#parts.store.snapshot.conversations.filter(({ id }) => !changes.has(id));
    this.#setConversations([...changed, ...unchanged]);
  }

  /**
   * Stores the list in order, with the unread counts that the hub has pushed. A conversation that has none counts as
   * read, unless the hub's list of counts was truncated: it then keeps the counts that it was fetched with.
   * @param {readonly Conversation[]} conversations
   */
  #setConversations(conversations) {
    const { store } = this.#parts;
    const { conversations: countsById, truncated } = store.snapshot.unread;
    const fallback = truncated ? undefined : { count: 0, mentions: 0 };
    const counted = conversations.map((conversation) =>
      withCounts(conversation, countsById.get(conversation.id) ?? fallback),
    );
    store.set({ conversations: counted.sort(byLatestActivity) });
  }
}

/**
 * @param {ReadonlyMap<string, Counts>} first
 * @param {ReadonlyMap<string, Counts>} second
 */
function haveSameCounts(first, second) {
  if (first.size !== second.size) return false;
  return [...first].every(([id, { count, mentions }]) => {
    const counts = second.get(id);
    return counts?.count === count && counts?.mentions === mentions;
  });
}

/**
 * Returns the conversation with these unread counts. It is the same object if nothing changes.
 * @param {Conversation} conversation
 * @param {Counts | undefined} counts
 * @returns {Conversation}
 */
function withCounts(conversation, counts) {
  const { me } = conversation;
  if (!counts || (me.unreadCount === counts.count && me.mentionCount === counts.mentions)) return conversation;
  return { ...conversation, me: { ...me, unreadCount: counts.count, mentionCount: counts.mentions } };
}

/**
 * Returns whether an event may change how a blocked user appears in the list of blocks. The hub shows their profile
 * only while they share a conversation with this user.
 * @param {readonly User[]} blocks
 * @param {LoggedEvent} event
 */
function mayChangeBlockedProfile(blocks, event) {
  if (event.type === 'conversation.added' || event.type === 'conversation.removed') return blocks.length > 0;
  if ('member' in event) return blocks.some(({ id }) => id === event.member.user.id);
  if (event.type === 'member.removed') return blocks.some(({ id }) => id === event.userId);
  return false;
}

/**
 * Orders conversations with the most recently active first, and the greater id first among equals.
 * @param {Conversation} a
 * @param {Conversation} b
 */
function byLatestActivity(a, b) {
  const aTime = a.lastMessageAt ?? a.createdAt;
  const bTime = b.lastMessageAt ?? b.createdAt;
  const isAFirst = aTime === bTime ? a.id > b.id : aTime > bTime;
  return isAFirst ? -1 : 1;
}

/**
 * @template T
 * @param {(pageToken: string | null) => Promise<Page<T>>} fetchPage
 */
async function fetchAllPages(fetchPage) {
  let page = await fetchPage(null);
  const items = [...page.items];
  while (page.nextPageToken) {
    page = await fetchPage(page.nextPageToken);
    items.push(...page.items);
  }
  return items;
}
