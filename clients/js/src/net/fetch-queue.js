import { asTidingsError } from '../errors.js';
/** @import { Pacer } from './pacer.js' */

const AT_ONCE = 4;

/** The fetches that the client makes by itself. Those with one key run in turn, and the waiting ones merge. */
export class FetchQueue {
  #pacer;
  /** @type {Map<string, () => Promise<unknown>>} */
  #waiting = new Map();
  /** @type {Set<string>} */
  #running = new Set();

  /** @param {Pacer} pacer */
  constructor(pacer) {
    this.#pacer = pacer;
  }

  /**
   * @param {string} key
   * @param {() => Promise<unknown>} task
   */
  add(key, task) {
    this.#waiting.set(key, task);
    this.#startNext();
  }

  #startNext() {
    for (const [key, task] of this.#waiting) {
      if (this.#running.size >= AT_ONCE) return;
      if (this.#running.has(key)) continue;
      this.#waiting.delete(key);
      this.#running.add(key);
      this.#finish(task).then(() => {
        this.#running.delete(key);
        this.#startNext();
      });
    }
  }

  /**
   * Giving up would leave the store wrong. The exception is what the user can no longer see, which an event removes.
   * @param {() => Promise<unknown>} task
   */
  async #finish(task) {
    for (let failures = 0; !this.#pacer.closed; failures++) {
      const error = await task().then(() => undefined, asTidingsError);
      if (!error || error.code === 'NOT_FOUND') return;
      await this.#pacer.backOff(failures, error);
    }
  }
}
