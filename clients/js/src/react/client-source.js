// Stands between the React hooks and a `TidingsClient`, which may not exist yet. The app either passes its own client,
// or passes options from which one is made. That one lives only while someone subscribes, which React does only in
// effects. So a render on a server, or one that React throws away, opens no connection.

import { TidingsClient } from '../client.js';
import { closedError } from '../errors.js';
import { EMPTY_SNAPSHOT } from '../state/store.js';
/** @import { Options } from '../types.js' */

/** Gives the hooks a store to read and a client to call. Without a client, the store is empty and calls fail. */
export class ClientSource {
  /** @type {TidingsClient | null} */
  client;
  /** These are set only if this source makes and closes its own client. */
  #options;
  #subscriberCount = 0;

  /** @param {TidingsClient | Options | null} clientOrOptions */
  constructor(clientOrOptions) {
    const isClientOrNull = !clientOrOptions || 'getSnapshot' in clientOrOptions;
    this.client = isClientOrNull ? clientOrOptions : null;
    this.#options = isClientOrNull ? undefined : clientOrOptions;
  }

  getSnapshot = () => this.client?.getSnapshot() ?? EMPTY_SNAPSHOT;

  /** @param {() => void} listener */
  subscribe = (listener) => {
    if (this.#options) this.client ??= new TidingsClient(this.#options);
    const unsubscribe = this.client?.subscribe(listener);
    this.#subscriberCount++;

    return () => {
      unsubscribe?.();
      this.#subscriberCount--;
      // StrictMode subscribes again before this microtask runs, and so keeps the connection.
      queueMicrotask(() => this.#closeOwnClientIfUnused());
    };
  };

  /**
   * Runs a call on the client, or rejects with `CLOSED` if there is none.
   * @template T
   * @param {(client: TidingsClient) => Promise<T>} call
   * @returns {Promise<T>}
   */
  withClient(call) {
    return this.client ? call(this.client) : Promise.reject(closedError());
  }

  #closeOwnClientIfUnused() {
    if (this.#subscriberCount > 0 || !this.#options) return;
    this.client?.close();
    this.client = null;
  }
}
