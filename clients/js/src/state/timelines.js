// Keeps the store's timelines. A timeline is a run of one conversation's messages without gaps, loaded because the app
// has opened it: either the newest messages, or those around a `seq` (a message's number in its conversation). Pages
// extend it at either end, and the hub's events keep it current. Every `id` in this file is a conversation's.

import { asTidingsError } from '../errors.js';
import {
  appendMessages,
  covers,
  firstSeqOf,
  lastSeqOf,
  prependMessages,
  reachesEnd,
  refreshMessage,
  timelineOf,
} from './reduce-timeline.js';
import { Anchor } from './timeline-pages.js';
import { TimelineRefCounts } from './timeline-ref-counts.js';
/** @import { Parts } from '../engine.js' */
/** @import { LoggedEvent, Message, Page, Timeline } from '../types.js' */
/** @import { Viewing } from '../viewing/viewing.js' */
/** @import { TimelinePages } from './timeline-pages.js' */

/** @type {Timeline} */
const UNLOADED = { messages: [], loaded: false, hasOlder: false, hasNewer: false };

/** Loads wait for the first connect for at most this share of `timing.timeout`. */
const FIRST_CONNECT_WAIT_SHARE = 0.1;

/** Opens, loads, updates and drops timelines. */
export class Timelines {
  #parts;
  #pages;
  #viewing;
  /** @type {Set<string>} These timelines may have missed events, and are waiting to be loaded again. */
  #staleIds = new Set();
  #refCounts = new TimelineRefCounts((id) => this.#forget(id));
  /** @type {(() => void) | undefined} Resolves `#loadsAllowed`, and is undefined once it has. */
  #resolveLoadsAllowed;
  /** @type {Promise<void>} Loads wait for the first connect, since what is read before it must be read again. */
  #loadsAllowed = new Promise((resolve) => {
    this.#resolveLoadsAllowed = resolve;
  });
  #allowLoadsTimer;

  /**
   * @param {Parts} parts
   * @param {{pages: TimelinePages, viewing: Viewing}} owners
   */
  constructor(parts, { pages, viewing }) {
    this.#parts = parts;
    this.#pages = pages;
    this.#viewing = viewing;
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
    const timeline = this.#pages.get(id);
    const anchor = this.#pages.anchors.get(id);
    if (!timeline || !anchor) return;
    const hasMore = side === 'before' ? timeline.hasOlder : timeline.hasNewer;
    if (!hasMore) return;

    const edgeSeq = side === 'before' ? firstSeqOf(timeline) : lastSeqOf(timeline);
    // The anchor follows the reader, so that a reload comes back to where they are, and not to where they jumped.
    if (anchor.around !== undefined) anchor.around = edgeSeq;

    /** @type {(current: Timeline, messages: Message[], page: Page<Message>) => Timeline} */
    const toTimeline = (current, messages, page) => {
      const mode = this.#pages.modeOf(id);
      if (side === 'before') return prependMessages(current, messages, mode);

      // A reader who asks for newer messages is near the end, so the oldest may go to make room.
      const extended = appendMessages(current, messages, { ...mode, isScrolledBack: false });
      const isAtEnd = !page.nextPageToken && lastSeqOf(extended) >= edgeSeq;
      return isAtEnd ? { ...extended, hasNewer: false } : extended;
    };
    const query = { [side]: edgeSeq };
    await anchor.loads.run(JSON.stringify(query), () => this.#pages.fetch(id, anchor, query, toTimeline));
  }

  /**
   * @param {string} id
   * @param {boolean} isScrolledBack
   */
  setScrolledBack(id, isScrolledBack) {
    if (isScrolledBack && this.#refCounts.has(id)) this.#pages.scrolledBackIds.add(id);
    else this.#pages.scrolledBackIds.delete(id);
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

    for (const id of [...this.#pages.anchors.keys()]) {
      this.#reloadLater(id);
      this.#pages.set(id, UNLOADED);
    }
  }

  /** @param {LoggedEvent} event */
  apply(event) {
    const id = event.conversationId;
    if (!id) return;

    const timeline = this.#pages.get(id);
    if (timeline) {
      if (event.type === 'conversation.removed' && !this.#viewing.isViewed(id)) this.drop(id);
      else if (event.type === 'conversation.added') this.#reloadLater(id);
      else this.#pages.setWithEvents(id, timeline, [event]);
    } else if (event.type === 'conversation.added' && this.#refCounts.has(id)) {
      // The app kept the conversation open while the user was no member, so its timeline comes back.
      this.#pages.set(id, UNLOADED);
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
      const timeline = this.#pages.get(id);
      if (!timeline?.loaded) return;

      const isNextMessage = !timeline.hasNewer && message.seq === lastSeqOf(timeline) + 1;
      if (isNextMessage) {
        const extended = appendMessages(timeline, [message], this.#pages.modeOf(id));
        this.#pages.setWithEvents(id, extended, eventsMeanwhile);
      } else {
        this.#pages.set(id, refreshMessage(timeline, message));
      }
    });
  }

  /**
   * Anchors a timeline at `around`, and loads the messages there unless it has them.
   * @param {string} id
   * @param {number} [around]
   */
  async #moveTo(id, around) {
    const timeline = this.#pages.get(id);
    const oldAnchor = this.#pages.anchors.get(id);
    // The anchor is kept if it stays in the same place, so that the pages on their way are still used.
    const anchor = oldAnchor && oldAnchor.around === around ? oldAnchor : new Anchor(around);
    this.#pages.anchors.set(id, anchor);

    // A stale timeline is loaded even if it has the messages, since the new anchor takes over its reload.
    if (timeline && covers(timeline, around) && !this.#staleIds.has(id)) return;
    if (!timeline) this.#pages.set(id, UNLOADED);

    try {
      await this.#loadShared(id, anchor);
    } catch (error) {
      if (asTidingsError(error).retryable || this.#staleIds.has(id)) this.#loadLater(id);
      else if (this.#pages.anchors.get(id) === anchor && !timeline?.loaded) this.drop(id);
      throw error;
    }
  }

  /** @param {string} id */
  #forget(id) {
    this.#pages.scrolledBackIds.delete(id);
    this.#viewing.forget(id);
    this.drop(id);
  }

  /**
   * Takes a timeline out of the store. While the app keeps it open, it comes back if the user becomes a member.
   * @param {string} id
   */
  drop(id) {
    this.#staleIds.delete(id);
    const wasOpen = this.#pages.anchors.delete(id);
    if (wasOpen) this.#pages.set(id, undefined);
  }

  /** @param {string} id */
  #reloadLater(id) {
    this.#staleIds.add(id);
    // A timeline stays where it has jumped to, unless it has reached the newest message since.
    const around = reachesEnd(this.#pages.get(id)) ? undefined : this.#pages.anchors.get(id)?.around;
    this.#pages.anchors.set(id, new Anchor(around));
    this.#loadLater(id);
  }

  /**
   * Loads a timeline in the background, with retries, and drops it if its conversation has gone.
   * @param {string} id
   */
  #loadLater(id) {
    this.#parts.fetchQueue.add(`timeline ${id}`, async () => {
      const anchor = this.#pages.anchors.get(id);
      if (!anchor) return;
      await this.#loadShared(id, anchor).catch((error) => {
        if (error.code !== 'NOT_FOUND') throw error;
        if (this.#pages.anchors.get(id) === anchor) this.drop(id);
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
    const { store } = this.#parts;
    const { around } = anchor;

    // A page around a message does not say whether it reaches the end, so it is compared with the conversation's
    // `lastSeq`. A message that comes later still shows up as a gap, which sets `hasNewer` too.
    const { lastSeq: seqBeforeFetch } = store.conversation(id) ?? (await this.#viewing.prepareLoad(id));

    await this.#pages.fetch(id, anchor, { around }, (_, messages) => {
      this.#staleIds.delete(id);
      const seqAfterFetch = store.conversation(id)?.lastSeq ?? 0;
      const lastLoadedSeq = messages.at(-1)?.seq ?? 0;
      const hasNewer = around !== undefined && lastLoadedSeq < Math.max(seqBeforeFetch, seqAfterFetch);
      return timelineOf(messages, hasNewer);
    });
  }
}
