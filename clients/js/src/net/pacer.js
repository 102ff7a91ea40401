import { asTidingsError, closedError } from '../errors.js';
/** @import { TidingsError } from '../errors.js' */
/** @import { Timing } from '../types.js' */

/** @type {Timing} */
export const TIMING = { heartbeat: 25_000, timeout: 10_000, minBackoff: 500, maxBackoff: 30_000, typing: 5000 };

/** Decides when anything is tried again, and holds it all back while the client is offline. */
export class Pacer {
  offline = false;
  closed = false;
  /** @type {Set<() => void>} */
  #sleepers = new Set();

  /** @param {Timing} timing */
  constructor(timing) {
    this.timing = timing;
  }

  /** Ends every backoff now. */
  wake() {
    for (const wake of [...this.#sleepers]) wake();
  }

  /**
   * Waits twice as long after each failure, with jitter so that a hub's clients do not return together.
   * @param {number} failures How many came before this one.
   * @param {TidingsError} [error]
   * @param {AbortSignal} [signal] Ends the wait.
   */
  async backOff(failures, error, signal) {
    const { minBackoff, maxBackoff } = this.timing;
    const ceiling = Math.min(maxBackoff, minBackoff * 2 ** failures);
    const delay = (error?.retryAfter ?? 0) * 1000 + (ceiling * (1 + Math.random())) / 2;
    const isWanted = () => !this.closed && !signal?.aborted;
    if (!this.offline && isWanted()) await this.#sleep(delay, signal);
    while (this.offline && isWanted()) await this.#sleep(undefined, signal);
  }

  /**
   * Repeats a call until it succeeds or fails for good.
   * @template T
   * @param {() => Promise<T>} call
   * @param {AbortSignal} [signal] Ends a wait, for a call that then gives up by itself.
   * @returns {Promise<T>}
   */
  async persist(call, signal) {
    for (let failures = 0; !this.closed; failures++) {
      try {
        return await call();
      } catch (thrown) {
        const error = asTidingsError(thrown);
        if (!error.retryable) throw error;
        await this.backOff(failures, error, signal);
      }
    }
    throw closedError();
  }

  /**
   * @param {number} [delay] Until woken, if absent.
   * @param {AbortSignal} [signal]
   * @returns {Promise<void>}
   */
  #sleep(delay, signal) {
    return new Promise((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        this.#sleepers.delete(wake);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      const timer = delay === undefined ? undefined : setTimeout(wake, delay);
      this.#sleepers.add(wake);
      signal?.addEventListener('abort', wake);
    });
  }
}
