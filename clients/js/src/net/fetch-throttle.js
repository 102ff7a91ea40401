// Merges the fetches that events ask for. Without it, each of 50 joins would make each member fetch the conversation.

/** @import { RetryScheduler } from './retry-scheduler.js' */

/** Starts the first fetch of a key at once, and one more after a pause for all the requests that came meanwhile. */
export class FetchThrottle {
  #scheduler;
  #firstPauseMs;
  #maxPauseMs;
  /** @type {Map<string, {isRequested: boolean}>} Has an entry for each key that is pausing. */
  #pausing = new Map();

  /**
   * @param {RetryScheduler} scheduler
   * @param {number} firstPauseMs
   * @param {number} [maxPauseMs] The pause doubles up to this for as long as requests keep coming.
   */
  constructor(scheduler, firstPauseMs, maxPauseMs = firstPauseMs) {
    this.#scheduler = scheduler;
    this.#firstPauseMs = firstPauseMs;
    this.#maxPauseMs = maxPauseMs;
  }

  /**
   * @param {string} key
   * @param {() => void} startFetch It must do the same each time that it is given with this key.
   */
  request(key, startFetch) {
    if (!this.#pausing.has(key)) {
      startFetch();
      this.#pauseAndRepeat(key, startFetch, { isRequested: false });
    } else {
      this.requestAfterPause(key, startFetch);
    }
  }

  /**
   * Requests a fetch that is not urgent, so that even the first one waits for a pause.
   * @param {string} key
   * @param {() => void} startFetch
   */
  requestAfterPause(key, startFetch) {
    const state = this.#pausing.get(key);
    if (state) state.isRequested = true;
    else this.#pauseAndRepeat(key, startFetch, { isRequested: true });
  }

  /**
   * @param {string} key
   * @param {() => void} startFetch
   * @param {{isRequested: boolean}} state
   */
  async #pauseAndRepeat(key, startFetch, state) {
    this.#pausing.set(key, state);
    for (let pauseMs = this.#firstPauseMs; ; pauseMs = Math.min(2 * pauseMs, this.#maxPauseMs)) {
      await this.#scheduler.pause(pauseMs);
      if (!state.isRequested || this.#scheduler.closed) break;
      state.isRequested = false;
      startFetch();
    }
    this.#pausing.delete(key);
  }
}
