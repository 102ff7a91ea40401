// Clears dead connections out of the browser's HTTP keep-alive pool. After sleep or a change of network they all die
// together, and each would then cost one call its whole timeout. A script can close one only by sending a request on
// it and aborting that request, so this file sends a cheap request on each, and aborts those that get no answer.

/** @import { Timing } from '../types.js' */

/** A browser keeps this many connections open to a host over HTTP/1.1. */
const POOL_SIZE = 6;
/** A connection that takes longer to answer is closed. If it was merely slow, that costs only a new connection. */
const PROBE_TIMEOUT_MS = 1000;

/** Probes the pooled connections to one hub, at most once in each `timing.timeout`. */
export class KeepAlivePool {
  #sendProbe;
  #timing;
  #isSuspect = false;
  #nextProbesAllowedAt = 0;
  #probes = new AbortController();

  /**
   * @param {(signal: AbortSignal) => Promise<unknown>} sendProbe Sends one cheap request. That must need no CORS
   *   preflight, since Chromium never aborts a preflight.
   * @param {Timing} timing
   */
  constructor(sendProbe, timing) {
    this.#sendProbe = sendProbe;
    this.#timing = timing;
  }

  /** Notes that the device may have slept or changed networks. One slow call is then reason enough to probe. */
  markSuspect() {
    this.#isSuspect = true;
  }

  closeDeadIfSuspect() {
    if (this.#isSuspect) this.closeDead();
  }

  closeDead() {
    // A hub that is too busy to answer must not get six probes for each call that times out.
    if (Date.now() < this.#nextProbesAllowedAt) return;
    this.#nextProbesAllowedAt = Date.now() + this.#timing.timeout;
    this.#isSuspect = false;

    const probes = new AbortController();
    this.#probes = probes;
    for (let sent = 0; sent < POOL_SIZE; sent++) this.#sendProbe(probes.signal).catch(() => {});
    setTimeout(() => probes.abort(), PROBE_TIMEOUT_MS);
  }

  stop() {
    this.#probes.abort();
  }
}
