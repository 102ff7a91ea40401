import { TidingsClient } from '../client.js';
import { closedError } from '../errors.js';
import { EMPTY } from '../state/store.js';
/** @import { Options } from '../types.js' */

/**
 * What the hooks read. A client that it makes itself lives while someone subscribes, which React does only in
 * effects: so a render on a server, or one that is thrown away, connects nothing.
 */
export class Source {
  /** @type {TidingsClient | null} */
  client;
  #options;
  #subscribers = 0;

  /** @param {TidingsClient | Options | null} given */
  constructor(given) {
    const isClient = !given || 'getSnapshot' in given;
    this.client = isClient ? given : null;
    this.#options = isClient ? undefined : given;
  }

  getSnapshot = () => this.client?.getSnapshot() ?? EMPTY;

  /** @param {() => void} listener */
  subscribe = (listener) => {
    if (this.#options) this.client ??= new TidingsClient(this.#options);
    const unsubscribe = this.client?.subscribe(listener);
    this.#subscribers++;
    return () => {
      unsubscribe?.();
      this.#subscribers--;
      // StrictMode subscribes again before this runs, and keeps the connection.
      queueMicrotask(() => {
        if (this.#subscribers || !this.#options) return;
        this.client?.close();
        this.client = null;
      });
    };
  };

  /**
   * @template T
   * @param {(client: TidingsClient) => Promise<T>} call
   * @returns {Promise<T>}
   */
  call(call) {
    return this.client ? call(this.client) : Promise.reject(closedError());
  }
}
