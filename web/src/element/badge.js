import { badge } from '../inbox/badge.js';
import { item, keyed } from '../ui/keyed.js';
import { h } from '../ui/dom.js';
import { TidingsElement } from './base.js';
import { anyConnection } from './connection-pool.js';
/** @import { View } from './base.js' */

/** <tidings-badge>: the unread total. Without credentials of its own, it uses those of another element. */
export class TidingsBadge extends TidingsElement {
  constructor() {
    super(['base', 'controls', 'badge']);
    this.adoptProperties([]);
  }

  get client() {
    return super.client ?? this.#borrowed?.client;
  }

  set client(client) {
    super.client = client;
  }

  /** @protected */
  get lastConnection() {
    return this.#borrowed ?? super.lastConnection;
  }

  /**
   * @protected
   * @returns {View | undefined}
   */
  view() {
    const { client } = this;
    if (!client || (this.hasCredentials && this.isSignedOut)) return undefined;
    /** @type {View['mount']} */
    const mount = (words, root) => {
      const show = keyed(root.appendChild(h('span', { class: 'row' })));
      const draw = () => {
        const { unread, connection } = client.getSnapshot();
        const total = connection.state === 'closed' ? 0 : unread.total;
        if (total > 0 && this.#isPaused) return;
        show([total > 0 && item('total', total, () => badge(words, total))]);
      };
      draw();
      return { dispose: client.subscribe(draw), refresh: draw };
    };
    return { basis: [client], mount };
  }

  /** The count stands still while it is unknown whose a new token is. */
  get #isPaused() {
    return !!(this.#borrowed ?? this.holder.connection)?.isPaused;
  }

  get #borrowed() {
    return this.hasCredentials ? undefined : anyConnection();
  }
}
