/** @import { LoggedEvent } from '../types.js' */

/**
 * Lets a slow answer catch up. The hub reads it at some moment after the call began, so the answer plus the events
 * that came meanwhile is never behind the store.
 */
export class Journal {
  /** @type {Set<LoggedEvent[]>} */
  #open = new Set();

  /** @param {LoggedEvent} event */
  record(event) {
    for (const events of this.#open) events.push(event);
  }

  /** After a gap in the events, no answer that is under way can catch up. */
  abandon() {
    this.#open.clear();
  }

  /**
   * @template T
   * @param {() => Promise<T>} call
   * @param {(answer: T, meanwhile: LoggedEvent[]) => void} install Not called after a gap.
   * @returns {Promise<T>}
   */
  async during(call, install) {
    /** @type {LoggedEvent[]} */
    const events = [];
    this.#open.add(events);
    try {
      const answer = await call();
      if (this.#open.has(events)) install(answer, events);
      return answer;
    } finally {
      this.#open.delete(events);
    }
  }
}
