// Reads and writes the store's timelines, and fetches the pages that they are made of. `Timelines` decides what to load
// for the app, and a viewer's reloads come through here too. Every `id` in this file is a conversation's.

import { path } from '../net/http.js';
import { SharedCalls } from '../net/shared-calls.js';
import { reduceTimeline } from './reduce-timeline.js';
import { activeViewingOf, withEntry } from './store.js';
/** @import { Parts } from '../engine.js' */
/** @import { LoggedEvent, Message, Page, Timeline } from '../types.js' */
/** @import { TimelineMode } from './reduce-timeline.js' */

/**
 * Says where a timeline is opened, at the `seq` in `around` or else at the newest messages. A jump or a reload replaces
 * the anchor, and the pages that were requested for the old one are then ignored.
 */
export class Anchor {
  /** These are the loads that are under way for this anchor. */
  loads = new SharedCalls();

  /** @param {number | undefined} around */
  constructor(around) {
    this.around = around;
  }
}

/** Holds what is known of each open timeline. */
export class TimelinePages {
  /** @type {Map<string, Anchor>} Has an entry exactly for the timelines that are in the store. */
  anchors = new Map();
  /** @type {Set<string>} The app has said that the reader of each of these has scrolled back. */
  scrolledBackIds = new Set();
  /** @type {Set<{id: string, done: Promise<unknown>}>} */
  #fetches = new Set();
  #parts;
  #onChange;

  /**
   * @param {Parts} parts
   * @param {(id: string) => void} onChange
   */
  constructor(parts, onChange) {
    this.#parts = parts;
    this.#onChange = onChange;
  }

  /** @param {string} id */
  get(id) {
    return this.#parts.store.snapshot.timelines.get(id);
  }

  /**
   * @param {string} id
   * @param {Timeline | undefined} timeline
   */
  set(id, timeline) {
    const { store } = this.#parts;
    if (timeline === this.get(id)) return;
    store.set({ timelines: withEntry(store.snapshot.timelines, id, timeline) });
    this.#onChange(id);
  }

  /**
   * Stores a timeline after applying events to it, such as those that came while its messages were fetched.
   * @param {string} id
   * @param {Timeline} timeline
   * @param {LoggedEvent[]} events Those of other conversations are passed over.
   */
  setWithEvents(id, timeline, events) {
    const { userId } = this.#parts.store;
    const mode = this.modeOf(id);
    for (const event of events) {
      if (event.conversationId === id) timeline = reduceTimeline(timeline, event, userId, mode);
    }
    this.set(id, timeline);
  }

  /**
   * @param {string} id
   * @returns {TimelineMode}
   */
  modeOf(id) {
    const { store } = this.#parts;
    const isViewed = Boolean(activeViewingOf(store.snapshot, id));
    const isOpenGroup = isViewed || store.conversation(id)?.visibility === 'open';
    return { isViewed, isOpenGroup, isScrolledBack: this.scrolledBackIds.has(id) };
  }

  /**
   * Returns a promise for each page of this timeline that is on its way.
   * @param {string} id
   */
  fetchesOf(id) {
    const fetches = [...this.#fetches].filter((fetch) => fetch.id === id);
    return fetches.map(({ done }) => done);
  }

  /**
   * Fetches a page of messages, and stores the timeline that `toTimeline` makes of it, unless the anchor was replaced.
   * @param {string} id
   * @param {Anchor | undefined} anchor
   * @param {Record<string, number | undefined>} query
   * @param {(current: Timeline, oldestFirst: Message[], page: Page<Message>) => Timeline} toTimeline
   * @returns {Promise<Page<Message>>}
   */
  fetch(id, anchor, query, toTimeline) {
    const { recorder, http, profiles } = this.#parts;
    const call = () => http.request('GET', path`/conversations/${id}/messages`, { query });
    const done = recorder.recordDuring(call, (/** @type {Page<Message>} */ page, eventsMeanwhile) => {
      const current = this.get(id);
      if (!current || this.anchors.get(id) !== anchor) return;

      const oldestFirst = [...page.items].sort((a, b) => a.seq - b.seq);
      this.setWithEvents(id, toTimeline(current, oldestFirst, page), eventsMeanwhile);
      profiles.fetchMissing(page.items.map(({ senderId }) => senderId));
    });

    const fetch = { id, done };
    this.#fetches.add(fetch);
    return done.finally(() => this.#fetches.delete(fetch));
  }
}
