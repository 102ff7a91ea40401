import { newClientId } from '../ids.js';

/** A browser has six HTTP/1.1 connections to a host for all its tabs, and a waiting poll takes one. */
const SEATS = 2;
const KNOWN_PEERS = 100;

/**
 * Decides which of an origin's polling clients may let the hub wait: the oldest. The others ask at intervals, and
 * when one that waits has news. Web Locks would be simpler, but pages served over plain HTTP lack them.
 */
export class PollSeats {
  #id = newClientId();
  /** @type {Map<string, number>} The older clients, and until when each counts without another word. */
  #elders = new Map();
  #channel;
  #lifetime;
  #leave = () => this.#channel?.postMessage({ id: this.#id, lifetime: 0 });

  /**
   * @param {string} hub
   * @param {number} lifetime The longest time between two polls.
   * @param {{onUnseated: () => void, onNews: () => void}} listeners
   */
  constructor(hub, lifetime, { onUnseated, onNews }) {
    this.#lifetime = lifetime;
    const isBrowser = 'document' in globalThis || 'WorkerGlobalScope' in globalThis;
    if (!isBrowser || !globalThis.BroadcastChannel) return;
    this.#channel = new BroadcastChannel(`tidings polls ${hub.split('/')[2]}`);
    this.#channel.onmessage = ({ data: { id, lifetime, isNew, hasNews } }) => {
      if (id > this.#id && isNew) this.announce();
      if (id < this.#id && (this.#elders.has(id) || this.#elders.size < KNOWN_PEERS)) {
        this.#elders.set(id, Date.now() + lifetime);
      }
      if (!this.isSeated) onUnseated();
      if (hasNews) onNews();
    };
    globalThis.addEventListener?.('pagehide', this.#leave);
    this.announce({ isNew: true });
  }

  get isSeated() {
    for (const [id, until] of this.#elders) if (until <= Date.now()) this.#elders.delete(id);
    return this.#elders.size < SEATS;
  }

  /** @param {{isNew?: boolean, hasNews?: boolean}} [word] */
  announce(word) {
    this.#channel?.postMessage({ id: this.#id, lifetime: this.#lifetime, ...word });
  }

  close() {
    globalThis.removeEventListener?.('pagehide', this.#leave);
    this.#leave();
    this.#channel?.close();
    this.#channel = undefined;
  }
}
