import { excerpt } from '../text/describe.js';
import { h, line } from '../ui/dom.js';
/** @import { Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @typedef {{name: string, text: string, seq?: number}} Quote */

/**
 * @param {{jumpTo: (seq: number) => void}} timeline
 * @param {Quote} quote
 */
export const quoteButton = (timeline, { name, text, seq }) =>
  h('button', { class: 'quote', onclick: () => seq && timeline.jumpTo(seq) }, h('strong', {}, line(name)), line(text));

/** Finds the messages that replies answer, and fetches those that lie outside the loaded stretch. */
export class Quotes {
  #session;
  #conversationId;
  /** @type {Map<string, Message | undefined>} Undefined while it loads. */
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
   * @param {string | null | undefined} id
   * @returns {Quote | undefined}
   */
  of(id) {
    if (!id) return undefined;
    const loaded = this.#session.snapshot.timelines.get(this.#conversationId)?.messages.findLast((it) => it.id === id);
    const message = loaded ?? this.#fetch(id);
    if (!message) return { name: this.#session.t('reply'), text: this.#session.t('loading') };
    return {
      name: this.#session.sender(message).name,
      text: excerpt(this.#session, message),
      seq: message.seq,
    };
  }

  /** @param {Message} message */
  update(message) {
    if (!this.#fetched.has(message.id) || message.version < (this.#fetched.get(message.id)?.version ?? 0)) return;
    this.#fetched.set(message.id, message);
    this.#session.redraw();
  }

  /** @param {string} id */
  #fetch(id) {
    if (!this.#fetched.has(id) && this.#session.isOnline) {
      this.#fetched.set(id, undefined);
      this.#session.client.getMessage(id).then(
        (message) => this.update(message),
        (error) => error.retryable && this.#fetched.delete(id),
      );
    }
    return this.#fetched.get(id);
  }
}
