// Schedules the client's retries: reconnects, sends and background fetches all wait here between attempts. That gives
// one place to end every wait when the hub is back, and to hold every retry while the client is offline.

import { asTidingsError, closedError } from '../errors.js';
/** @import { TidingsError } from '../errors.js' */
/** @import { Timing } from '../types.js' */

/** @type {Timing} These are the defaults of the `timing` option, in milliseconds. */
export const DEFAULT_TIMING = {
  heartbeat: 25_000,
  timeout: 10_000,
  minBackoff: 500,
  maxBackoff: 30_000,
  typing: 5000,
  refetch: 1000,
  viewerPoll: 2000,
  viewerReload: 10_000,
};

/** Decides when anything is tried again. The client's parts also read its timing and its two flags from here. */
export class RetryScheduler {
  /** This is true between the app's `goOffline()` and `goOnline()`. Retries wait for as long. */
  offline = false;
  /** This is true once the client has ended for good. Nothing is retried after that. */
  closed = false;
  /** @type {Set<() => void>} Holds the function that ends each wait in progress. */
  #wakers = new Set();

  /** @param {Timing} timing */
  constructor(timing) {
    this.timing = timing;
  }

  /** Ends every backoff at once. */
  wake() {
    for (const wake of [...this.#wakers]) wake();
  }

  /**
   * Waits before a retry, twice as long after each failure, and then for as long as the client is offline.
   * @param {number} failures The number of failures before this one.
   * @param {TidingsError} [error] Its `retryAfter` is added to the wait.
   * @param {AbortSignal} [signal] Ends the wait early.
   */
  async backOff(failures, error, signal) {
    const { minBackoff, maxBackoff } = this.timing;
    const ceilingMs = Math.min(maxBackoff, minBackoff * 2 ** failures);
    // A random wait between half and all of the ceiling keeps a hub's clients from returning together.
    const jitteredMs = (ceilingMs * (1 + Math.random())) / 2;
    const retryAfterMs = (error?.retryAfter ?? 0) * 1000;

    const shouldWait = () => !this.closed && !signal?.aborted;
    if (!this.offline && shouldWait()) await this.#sleep(retryAfterMs + jitteredMs, signal);
    while (this.offline && shouldWait()) await this.#sleep(undefined, signal);
  }

  /**
   * Waits for a time, or until `wake` is called or the client closes.
   * @param {number} delayMs
   */
  async pause(delayMs) {
    if (!this.closed) await this.#sleep(delayMs);
  }

  /**
   * Repeats a call until it succeeds, fails with an error that is not retryable, or the client closes.
   * @template T
   * @param {() => Promise<T>} call
   * @param {AbortSignal} [signal] Ends only the waits. Once it has aborted, `call` must give up by itself.
   * @returns {Promise<T>}
   */
  async retry(call, signal) {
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
   * @param {number} [delayMs] Without it, only `wake` or the signal ends the sleep.
   * @param {AbortSignal} [signal]
   * @returns {Promise<void>}
   */
  #sleep(delayMs, signal) {
    return new Promise((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        this.#wakers.delete(wake);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      const timer = delayMs === undefined ? undefined : setTimeout(wake, delayMs);
      this.#wakers.add(wake);
      signal?.addEventListener('abort', wake);
    });
  }
}
