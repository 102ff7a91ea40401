// Runs the background fetches that keep the store correct, such as reloading a conversation after an event. No caller
// awaits them, so the queue limits how many run at once and retries each until it succeeds.

import { asTidingsError } from '../errors.js';
/** @import { RetryScheduler } from './retry-scheduler.js' */

/** This leaves some of a browser's six connections to a host for the app's own calls. */
const MAX_RUNNING = 4;

/**
 * A queue of tasks, each under a key that names what it fetches. For each key at most one task runs and one waits: a
 * newer task replaces the waiting one.
 */
export class FetchQueue {
  #scheduler;
  /** @type {Map<string, () => Promise<unknown>>} */
  #waitingTasks = new Map();
  /** @type {Set<string>} */
  #runningKeys = new Set();

  /** @param {RetryScheduler} scheduler */
  constructor(scheduler) {
    this.#scheduler = scheduler;
  }

  /**
   * @param {string} key
   * @param {() => Promise<unknown>} task
   */
  add(key, task) {
    this.#waitingTasks.set(key, task);
    this.#startWaitingTasks();
  }

  #startWaitingTasks() {
    for (const [key, task] of this.#waitingTasks) {
      if (this.#runningKeys.size >= MAX_RUNNING) return;
      if (this.#runningKeys.has(key)) continue;

      this.#waitingTasks.delete(key);
      this.#runningKeys.add(key);
      this.#runUntilDone(task).then(() => {
        this.#runningKeys.delete(key);
        this.#startWaitingTasks();
      });
    }
  }

  /**
   * Retries after any error, since giving up would leave the store wrong. The exception is `NOT_FOUND`: the user can
   * no longer see the object, and an event removes it from the store.
   * @param {() => Promise<unknown>} task
   */
  async #runUntilDone(task) {
    for (let failures = 0; !this.#scheduler.closed; failures++) {
      const error = await task().then(() => undefined, asTidingsError);
      if (!error || error.code === 'NOT_FOUND') return;
      await this.#scheduler.backOff(failures, error);
    }
  }
}
