// A reply shows a quote of the message that it answers. This file finds that message, and builds the quote.

import { excerpt } from '../text/describe.js';
import { h, line } from '../ui/dom.js';
/** @import { Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @typedef {{name: string, text: string, seq?: number}} Quote It has no `seq` while its message is loading. */

/**
 * Builds a quote, which jumps to the quoted message when it is clicked.
 * @param {{jumpTo: (seq: number) => void}} timeline
 * @param {Quote} quote
 */
export function quoteButton(timeline, { name, text, seq }) {
  const onclick = () => {
    if (seq) timeline.jumpTo(seq);
  };
  return h('button', { class: 'quote', onclick }, h('strong', {}, line(name)), line(text));
}

/** Looks up the quoted messages of one conversation, and fetches those that the store does not hold. */
export class Quotes {
  #session;
  #conversationId;
  /** @type {Map<string, Message | undefined>} An id maps to undefined while it loads, or if the hub has refused it. */
  #fetched = new Map();

  /**
   * @param {Session} session
   * @param {string} conversationId
   */
  constructor(session, conversationId) {
    this.#session = session;
    this.#conversationId = conversationId;
  }

  /**
   * Returns the quote for a message's `replyTo`, if that is set.
   * @param {string | null | undefined} messageId
   * @returns {Quote | undefined}
   */
  get(messageId) {
    if (!messageId) return undefined;

    const session = this.#session;
    const message = session.loadedMessage(this.#conversationId, messageId) ?? this.#getOrFetch(messageId);
    if (!message) return { name: session.t('reply'), text: session.t('loading') };
    return { name: session.senderProfile(message).name, text: excerpt(session, message), seq: message.seq };
  }

  /**
   * Replaces a fetched message, unless the given version is older. Any other message is ignored.
   * @param {Message} message
   */
  update(message) {
    if (!this.#fetched.has(message.id)) return;
    const knownVersion = this.#fetched.get(message.id)?.version ?? 0;
    if (message.version < knownVersion) return;

    this.#fetched.set(message.id, message);
    this.#session.redraw();
  }

  /** @param {string} messageId */
  #getOrFetch(messageId) {
    if (!this.#fetched.has(messageId) && this.#session.isOnline) {
      this.#fetched.set(messageId, undefined);
      this.#session.client.getMessage(messageId).then(
        (message) => this.update(message),
        (error) => {
          // Forgetting the id makes a later draw try again.
          if (error.retryable) this.#fetched.delete(messageId);
        },
      );
    }
    return this.#fetched.get(messageId);
  }
}
