// Decides when a viewer fetches an open group over REST. With a subscription that happens only after a gap. Without
// one, the viewer polls: often for new messages, and now and then for all that it shows, so that a deleted message
// goes. Every `id` in this file is a conversation's.

import { FetchThrottle } from '../net/fetch-throttle.js';
import { fetchNewMessages, reloadTimeline } from './catch-up.js';
/** @import { Parts } from '../engine.js' */
/** @import { TimelinePages } from '../state/timeline-pages.js' */

/**
 * @typedef {object} RefreshHandlers
 * @property {(id: string) => Promise<unknown>} reloadConversation
 * @property {(id: string) => void} onReloaded
 * @property {(id: string) => void} onNotFound
 */

/**
 * @typedef {object} Schedule One stretch of viewing a group. What was fetched for an earlier one is ignored.
 * @property {boolean} needsReload
 * @property {number} reloadedAt The time at which the last reload began.
 */

/** Runs at most one fetch at a time for each viewed group. */
export class Refresher {
  #parts;
  #pages;
  #handlers;
  #throttle;
  /** @type {Map<string, Schedule>} */
  #schedules = new Map();
  /** @type {string[]} */
  #polledIds = [];
  /** @type {ReturnType<typeof setInterval> | undefined} It runs only while there is a group to poll. */
  #pollTimer;

  /**
   * @param {Parts} parts
   * @param {TimelinePages} pages
   * @param {RefreshHandlers} handlers
   */
  constructor(parts, pages, handlers) {
    this.#parts = parts;
    this.#pages = pages;
    this.#handlers = handlers;
    this.#throttle = new FetchThrottle(parts.scheduler, parts.scheduler.timing.refetch);
  }

  /** @param {string} id */
  start(id) {
    this.#schedules.set(id, { needsReload: false, reloadedAt: Date.now() });
  }

  /** @param {string} id */
  stop(id) {
    this.#schedules.delete(id);
  }

  /**
   * Polls these groups, in place of the previous ones.
   * @param {string[]} ids
   */
  setPolled(ids) {
    this.#polledIds = ids;
    if (ids.length > 0) {
      this.#pollTimer ??= setInterval(() => this.#poll(), this.#parts.scheduler.timing.viewerPoll);
    } else {
      clearInterval(this.#pollTimer);
      this.#pollTimer = undefined;
    }
  }

  /**
   * Fetches a group and its timeline again, because events may have been missed.
   * @param {string} id
   */
  reload(id) {
    const schedule = this.#schedules.get(id);
    if (!schedule) return;
    schedule.needsReload = true;
    this.#throttle.request(id, () => this.#fetchLater(id));
  }

  #poll() {
    for (const id of this.#polledIds) this.#fetchLater(id);
  }

  /** @param {string} id */
  #fetchLater(id) {
    this.#parts.fetchQueue.add(`viewing ${id}`, () => this.#fetch(id));
  }

  /** @param {string} id */
  async #fetch(id) {
    const schedule = this.#schedules.get(id);
    if (!schedule) return;

    // The difference is negative if the clock has been set back.
    const isOverdue = Math.abs(Date.now() - schedule.reloadedAt) >= this.#parts.scheduler.timing.viewerReload;
    const isPolled = this.#polledIds.includes(id);
    try {
      if (schedule.needsReload || (isPolled && isOverdue)) await this.#reload(id, schedule);
      else if (isPolled) await fetchNewMessages(this.#pages, id);
    } catch (error) {
      const isNotFound = /** @type {{code?: string}} */ (error).code === 'NOT_FOUND';
      if (!isNotFound) throw error;
      if (this.#schedules.get(id) === schedule) this.#handlers.onNotFound(id);
    }
  }

  /**
   * @param {string} id
   * @param {Schedule} schedule
   */
  async #reload(id, schedule) {
    schedule.needsReload = false;
    schedule.reloadedAt = Date.now();
    try {
      await reloadTimeline(this.#pages, id);
      await this.#handlers.reloadConversation(id);
    } catch (error) {
      // The fetch queue runs a failed task again.
      schedule.needsReload = true;
      throw error;
    }
    if (this.#schedules.get(id) === schedule) this.#handlers.onReloaded(id);
  }
}
