// Defines <tidings-badge>, which an app puts anywhere on its page to show the user's unread total.

import { badge } from '../inbox/badge.js';
import { item, keyed } from '../ui/keyed.js';
import { h } from '../ui/dom.js';
import { TidingsElement } from './base.js';
import { firstShownConnection } from './connection-pool.js';
/** @import { View } from './base.js' */

/** Shows the unread total, and nothing at 0. Without credentials of its own, it uses another element's connection. */
export class TidingsBadge extends TidingsElement {
  constructor() {
    super(['base', 'controls', 'badge']);
    this.adoptEarlyProperties([]);
  }

  get client() {
    return super.client ?? this.#borrowedConnection?.client;
  }

  set client(client) {
    super.client = client;
  }

  /** @protected */
  get lastConnection() {
    return this.#borrowedConnection ?? super.lastConnection;
  }

  /**
   * @protected
   * @returns {View | undefined}
   */
  view() {
    const { client } = this;
    if (!client || (this.hasCredentials && this.isSignedOut)) return undefined;

    /** @type {View['mount']} */
    const mount = (i18n, root) => {
      const container = root.appendChild(h('span', { class: 'row' }));
      const show = keyed(container);
      const draw = () => {
        const { unread, connection } = client.getSnapshot();
        const total = connection.state === 'closed' ? 0 : unread.total;
        if (total > 0 && this.#isPaused) return;
        show([total > 0 && item('total', total, () => badge(i18n, total))]);
      };
      draw();
      return { dispose: client.subscribe(draw), refresh: draw };
    };
    return { dependencies: [client], mount };
  }

  /** The count stands still while an element checks whose a new token is. */
  get #isPaused() {
    const connection = this.#borrowedConnection ?? this.binding.connection;
    return !!connection?.isPaused;
  }

  get #borrowedConnection() {
    return this.hasCredentials ? undefined : firstShownConnection();
  }
}
