// Keeps the store's timelines. A timeline is a run of one conversation's messages without gaps, loaded because the app
// has opened it: either the newest messages, or those around a `seq` (a message's number in its conversation). Pages
// extend it at either end, and the hub's events keep it current. Every `id` in this file is a conversation's.

import { asTidingsError } from '../errors.js';
import { TimelineRefCounts } from './timeline-ref-counts.js';
import { path } from '../net/http.js';
import { extendTimeline, lastSeqOf, reduceTimeline, refreshMessage } from './reduce.js';
import { SharedCalls } from '../net/shared-calls.js';
import { withEntry } from './store.js';
/** @import { Parts } from '../engine.js' */
/** @import { LoggedEvent, Message, Page, Timeline } from '../types.js' */

/**
 * @typedef {object} Anchor Says where a timeline is opened. A jump or a reload replaces the object, and the pages that
 *   were requested for the old one are then ignored.
 * @property {number} [around] The `seq` to load around. Without it, the newest messages are loaded.
 * @property {SharedCalls} loads The loads that are under way for this anchor.
 */

/** @type {Timeline} */
const UNLOADED = { messages: [], loaded: false, hasOlder: false, hasNewer: false };

/** Loads wait for the first connect for at most this share of `timing.timeout`. */
const FIRST_CONNECT_WAIT_SHARE = 0.1;

/** Opens, loads, updates and drops timelines. */
export class Timelines {
  #parts;
  #onChange;
  /** @type {Map<string, Anchor>} */
  #anchors = new Map();
  /** @type {Set<string>} These timelines may have missed events, and are waiting to be loaded again. */
  #staleIds = new Set();
  #refCounts = new TimelineRefCounts((id) => this.#drop(id));
  /** @type {(() => void) | undefined} Resolves `#loadsAllowed`, and is undefined once it has. */
  #resolveLoadsAllowed;
  /** @type {Promise<void>} Loads wait for the first connect, since what is read before it must be read again. */
  #loadsAllowed = new Promise((resolve) => {
    this.#resolveLoadsAllowed = resolve;
  });
  #allowLoadsTimer;

  /**
   * @param {Parts} parts
   * @param {(id: string) => void} onChange
   */
  constructor(parts, onChange) {
    this.#parts = parts;
    this.#onChange = onChange;
    const waitMs = parts.scheduler.timing.timeout * FIRST_CONNECT_WAIT_SHARE;
    this.#allowLoadsTimer = setTimeout(() => this.allowLoads(), waitMs);
  }

  /**
   * @param {string} id
   * @param {number} [around]
   */
  open(id, around) {
    this.#refCounts.add(id, { opens: 1 });
    return this.#moveTo(id, around);
  }

  /** @param {string} id */
  close(id) {
    this.#refCounts.add(id, { opens: -1 });
  }

  /**
   * Opens a timeline that stays until `release` is called, however many others are opened.
   * @param {string} id
   * @param {number} [around]
   */
  hold(id, around) {
    this.#refCounts.add(id, { holds: 1 });
    const loaded = this.#moveTo(id, around);
    // The caller need not await the load, so its failure must not count as unhandled.
    loaded.catch(() => {});

    let isHeld = true;
    const release = () => {
      if (isHeld) this.#refCounts.add(id, { holds: -1 });
      isHeld = false;
    };
    return { loaded, release };
  }

  /**
   * Moves a timeline, and counts as opening it only if it is not open yet.
   * @param {string} id
   * @param {number} [around]
   */
  jump(id, around) {
    this.#refCounts.add(id, { opens: this.#refCounts.has(id) ? 0 : 1 });
    return this.#moveTo(id, around);
  }

  /**
   * @param {string} id
   * @param {'before' | 'after'} side
   */
  async loadMore(id, side) {
    const timeline = this.#get(id);
    const anchor = this.#anchors.get(id);
    if (!timeline || !anchor) return;
    const hasMore = side === 'before' ? timeline.hasOlder : timeline.hasNewer;
    if (!hasMore) return;

    const edgeSeq = side === 'before' ? timeline.messages[0].seq : lastSeqOf(timeline);
    // The anchor follows the reader, so that a reload comes back to where they are, and not to where they jumped.
    if (anchor.around !== undefined) anchor.around = edgeSeq;

    /** @type {(messages: Message[], page: Page<Message>) => Timeline} */
    const toTimeline = (messages, page) => {
      const extended = extendTimeline(this.#get(id) ?? timeline, messages);
      const isAtEnd = side === 'after' && !page.nextPageToken && lastSeqOf(extended) >= edgeSeq;
      return isAtEnd ? { ...extended, hasNewer: false } : extended;
    };
    const query = { [side]: edgeSeq };
    await anchor.loads.run(JSON.stringify(query), () => this.#fetchPage(id, anchor, query, toTimeline));
  }

  /** Lets loads go ahead. It is called once the first attempt to connect has succeeded, failed or proved slow. */
  allowLoads() {
    clearTimeout(this.#allowLoadsTimer);
    this.#resolveLoadsAllowed?.();
    this.#resolveLoadsAllowed = undefined;
  }

  /** Empties every timeline and loads it again, because events may have been missed. */
  reload() {
    const areLoadsWaiting = this.#resolveLoadsAllowed !== undefined;
    if (areLoadsWaiting) return;

    for (const id of [...this.#anchors.keys()]) {
      this.#reloadLater(id);
      this.#set(id, UNLOADED);
    }
  }

  /** @param {LoggedEvent} event */
  apply(event) {
    const id = event.conversationId;
    if (!id) return;

    const timeline = this.#get(id);
    if (timeline) {
      if (event.type === 'conversation.removed') this.#drop(id);
      else if (event.type === 'conversation.added') this.#reloadLater(id);
      else this.#set(id, reduceTimeline(timeline, event, this.#parts.store.userId));
    } else if (event.type === 'conversation.added' && this.#refCounts.has(id)) {
      // The app kept the conversation open while the user was no member, so its timeline comes back.
      this.#set(id, UNLOADED);
      this.#reloadLater(id);
    }
  }

  /**
   * Makes a call that answers with a message, and shows that in its timeline without waiting for its event.
   * @param {string} method
   * @param {string} route
   * @param {object} [json]
   * @returns {Promise<Message>}
   */
  requestAndStore(method, route, json) {
    const { recorder, http } = this.#parts;
    const call = () => http.request(method, route, { json });
    return recorder.recordDuring(call, (/** @type {Message} */ message, eventsMeanwhile) => {
      const id = message.conversationId;
      const timeline = this.#get(id);
      if (!timeline?.loaded) return;

      const isNextMessage = !timeline.hasNewer && message.seq === lastSeqOf(timeline) + 1;
      if (isNextMessage) this.#catchUpAndSet(id, extendTimeline(timeline, [message]), eventsMeanwhile);
      else this.#set(id, refreshMessage(timeline, message));
    });
  }

  /**
   * Anchors a timeline at `around`, and loads the messages there unless it has them.
   * @param {string} id
   * @param {number} [around]
   */
  async #moveTo(id, around) {
    const timeline = this.#get(id);
    const oldAnchor = this.#anchors.get(id);
    // The anchor is kept if it stays in the same place, so that the pages on their way are still used.
    const anchor = oldAnchor && oldAnchor.around === around ? oldAnchor : newAnchor(around);
    this.#anchors.set(id, anchor);

    // A stale timeline is loaded even if it has the messages, since the new anchor takes over its reload.
    if (timeline && covers(timeline, around) && !this.#staleIds.has(id)) return;
    if (!timeline) this.#set(id, UNLOADED);

    try {
      await this.#loadShared(id, anchor);
    } catch (error) {
      if (asTidingsError(error).retryable || this.#staleIds.has(id)) this.#loadLater(id);
      else if (this.#anchors.get(id) === anchor && !timeline?.loaded) this.#drop(id);
      throw error;
    }
  }

  /** @param {string} id */
  #drop(id) {
    this.#staleIds.delete(id);
    const wasOpen = this.#anchors.delete(id);
    if (wasOpen) this.#set(id, undefined);
  }

  /** @param {string} id */
  #reloadLater(id) {
    this.#staleIds.add(id);
    // A timeline stays where it has jumped to, unless it has reached the newest message since.
    const around = reachesEnd(this.#get(id)) ? undefined : this.#anchors.get(id)?.around;
    this.#anchors.set(id, newAnchor(around));
    this.#loadLater(id);
  }

  /**
   * Loads a timeline in the background, with retries, and drops it if its conversation has gone.
   * @param {string} id
   */
  #loadLater(id) {
    this.#parts.fetchQueue.add(`timeline ${id}`, async () => {
      const anchor = this.#anchors.get(id);
      if (!anchor) return;
      await this.#loadShared(id, anchor).catch((error) => {
        if (error.code !== 'NOT_FOUND') throw error;
        if (this.#anchors.get(id) === anchor) this.#drop(id);
      });
    });
  }

  /**
   * Loads the messages at an anchor, or joins the load that is under way.
   * @param {string} id
   * @param {Anchor} anchor
   */
  #loadShared(id, anchor) {
    return anchor.loads.run('load', () => this.#load(id, anchor));
  }

  /**
   * @param {string} id
   * @param {Anchor} anchor
   */
  async #load(id, anchor) {
    if (this.#resolveLoadsAllowed) await this.#loadsAllowed;
    const { around } = anchor;

    // A page around a message does not say whether it reaches the end, so it is compared with the conversation's
    // `lastSeq`. A message that comes later still shows up as a gap, which sets `hasNewer` too.
    const seqBeforeFetch = around === undefined ? 0 : await this.#findLastSeq(id);

    await this.#fetchPage(id, anchor, { around }, (messages) => {
      this.#staleIds.delete(id);
      const seqAfterFetch = this.#parts.store.conversation(id)?.lastSeq ?? 0;
      const lastLoadedSeq = messages.at(-1)?.seq ?? 0;
      const hasNewer = around !== undefined && lastLoadedSeq < Math.max(seqBeforeFetch, seqAfterFetch);
      return { messages, loaded: true, hasOlder: messages[0]?.seq > 1, hasNewer };
    });
  }

  /** @param {string} id */
  async #findLastSeq(id) {
    const { store, http } = this.#parts;
    const conversation = store.conversation(id) ?? (await http.request('GET', path`/conversations/${id}`));
    return conversation.lastSeq;
  }

  /**
   * Fetches a page of messages, and stores the timeline that `toTimeline` makes of it, unless the anchor was replaced.
   * @param {string} id
   * @param {Anchor} anchor
   * @param {Record<string, number | undefined>} query
   * @param {(oldestFirst: Message[], page: Page<Message>) => Timeline} toTimeline
   */
  #fetchPage(id, anchor, query, toTimeline) {
    const { recorder, http, profiles } = this.#parts;
    const call = () => http.request('GET', path`/conversations/${id}/messages`, { query });
    return recorder.recordDuring(call, (/** @type {Page<Message>} */ page, eventsMeanwhile) => {
      if (this.#anchors.get(id) !== anchor) return;

      const oldestFirst = [...page.items].sort((a, b) => a.seq - b.seq);
      this.#catchUpAndSet(id, toTimeline(oldestFirst, page), eventsMeanwhile);
      profiles.fetchMissing(page.items.map(({ senderId }) => senderId));
    });
  }

  /**
   * Stores a timeline with fetched messages, after applying the events that came during the fetch.
   * @param {string} id
   * @param {Timeline} timeline
   * @param {LoggedEvent[]} eventsMeanwhile
   */
  #catchUpAndSet(id, timeline, eventsMeanwhile) {
    const { userId } = this.#parts.store;
    for (const event of eventsMeanwhile) {
      if (event.conversationId === id) timeline = reduceTimeline(timeline, event, userId);
    }
    this.#set(id, timeline);
  }

  /** @param {string} id */
  #get(id) {
    return this.#parts.store.snapshot.timelines.get(id);
  }

  /**
   * @param {string} id
   * @param {Timeline | undefined} timeline
   */
  #set(id, timeline) {
    const { store } = this.#parts;
    if (timeline === this.#get(id)) return;
    store.set({ timelines: withEntry(store.snapshot.timelines, id, timeline) });
    this.#onChange(id);
  }
}

/** @type {(around: number | undefined) => Anchor} */
const newAnchor = (around) => ({ around, loads: new SharedCalls() });

/** @param {Timeline | undefined} timeline */
const reachesEnd = (timeline) => timeline?.loaded && !timeline.hasNewer;

/**
 * Returns whether a timeline has the message at `seq`, or the newest message if there is no `seq`.
 * @param {Timeline} timeline
 * @param {number | undefined} seq
 */
function covers(timeline, seq) {
  return seq === undefined ? reachesEnd(timeline) : timeline.messages.some((message) => message.seq === seq);
}
