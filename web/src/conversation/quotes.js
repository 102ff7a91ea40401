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

/**
 * @typedef {object} Quoted
 * @property {Message} [message] Is undefined while it loads, or if the hub has refused it.
 * @property {boolean} needsFetch
 */

/** Keeps the messages that the rows of one conversation quote, and fetches those that the store does not hold. */
export class Quotes {
  #session;
  #conversationId;
  /** @type {Map<string, Quoted>} */
  #quoted = new Map();
  /** @type {Set<string>} Holds the ids that were asked for since the last `forgetUnused`. */
  #usedIds = new Set();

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
    const message = this.#find(messageId);
    if (!message) return { name: session.t('reply'), text: session.t('loading') };
    return { name: session.senderProfile(message).name, text: excerpt(session, message), seq: message.seq };
  }

  /**
   * Replaces a quoted message, unless the given version is older. Any other message is ignored.
   * @param {Message} message
   */
  update(message) {
    const quoted = this.#quoted.get(message.id);
    if (!quoted || message.version < (quoted.message?.version ?? 0)) return;

    quoted.message = message;
    this.#session.redraw();
  }

  /** Makes the next draw fetch the quoted messages again that the store does not hold. */
  markStale() {
    for (const quoted of this.#quoted.values()) quoted.needsFetch = true;
  }

  /** Drops the messages that no row has quoted since the last call. */
  forgetUnused() {
    for (const id of this.#quoted.keys()) {
      if (!this.#usedIds.has(id)) this.#quoted.delete(id);
    }
    this.#usedIds.clear();
  }

  /** @param {string} messageId */
  #find(messageId) {
    const quoted = this.#quoted.get(messageId) ?? { needsFetch: true };
    this.#quoted.set(messageId, quoted);
    this.#usedIds.add(messageId);

    // A loaded message is kept, or every reader of a busy room would fetch it when it drops out of their timeline.
    const loaded = this.#session.loadedMessage(this.#conversationId, messageId);
    if (loaded) {
      quoted.message = loaded;
      quoted.needsFetch = false;
    } else if (quoted.needsFetch && this.#session.isOnline) {
      this.#fetch(messageId, quoted);
    }
    return quoted.message;
  }

  /**
   * @param {string} messageId
   * @param {Quoted} quoted
   */
  #fetch(messageId, quoted) {
    quoted.needsFetch = false;
    this.#session.client.getMessage(messageId).then(
      (message) => this.update(message),
      (error) => {
        // A later draw tries again.
        if (error.retryable) quoted.needsFetch = true;
      },
    );
  }
}
