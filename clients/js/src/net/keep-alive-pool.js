/** @import { Timing } from '../types.js' */

/** What a browser keeps open to a host over HTTP/1.1. */
const KEPT = 6;
/** A connection that takes longer is closed, and costs only a new one if it was merely slow. */
const ANSWER_WITHIN = 1000;

/**
 * The connections that are kept for later calls die together, and each would then cost a call its whole timeout.
 * Only a call that takes one and gives up closes it.
 */
export class KeptConnections {
  #call;
  #timing;
  #isInDoubt = false;
  #restsUntil = 0;
  #sweep = new AbortController();

  /**
   * @param {(signal: AbortSignal) => Promise<unknown>} call Must need no preflight, which Chromium never gives up.
   * @param {Timing} timing
   */
  constructor(call, timing) {
    this.#call = call;
    this.#timing = timing;
  }

  /** After sleep or a change of network, a slow call is evidence enough. */
  doubt() {
    this.#isInDoubt = true;
  }

  closeDeadIfInDoubt() {
    if (this.#isInDoubt) this.closeDead();
  }

  closeDead() {
    // A hub that is too busy to answer must not get six calls for each that times out.
    if (Date.now() < this.#restsUntil) return;
    this.#restsUntil = Date.now() + this.#timing.timeout;
    this.#isInDoubt = false;
    const sweep = (this.#sweep = new AbortController());
    for (let taken = 0; taken < KEPT; taken++) this.#call(sweep.signal).catch(() => {});
    setTimeout(() => sweep.abort(), ANSWER_WITHIN);
  }

  stop() {
    this.#sweep.abort();
  }
}
