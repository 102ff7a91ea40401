// Tells a screen reader of the open conversation's new messages, through a live region that is hidden from the eye.
// A streamed message, whose text arrives in pieces, is announced when it starts and read out once it is whole.

import { excerpt } from '../text/describe.js';
import { h } from '../ui/dom.js';
/** @import { LoggedEvent, Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

const MAX_LINES = 5;

export class Announcer {
  element = h('div', { class: 'unseen', 'aria-live': 'polite' });
  #session;
  /** @type {Set<string>} Holds the ids of the messages that are still streaming. */
  #streamingIds = new Set();

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
  }

  /** @param {LoggedEvent} event */
  onEvent(event) {
    if (event.type === 'message.appended' && event.done) {
      this.#streamingIds.delete(event.messageId);
      this.#readOutById(event.conversationId, event.messageId);
      return;
    }
    if (!('message' in event)) return;

    const { message } = event;
    if (event.type === 'message.new') {
      this.#onNewMessage(message);
    } else if (!message.streaming && this.#streamingIds.has(message.id)) {
      // A change to the message has ended its stream without a last piece.
      this.#streamingIds.delete(message.id);
      this.#readOut(message);
    }
  }

  /** @param {Message} message */
  #onNewMessage(message) {
    if (!message.streaming) return this.#readOut(message);
    this.#streamingIds.add(message.id);
    this.#announce(message, (name) => this.#session.t('isWriting', { name }));
  }

  /**
   * @param {string} conversationId
   * @param {string} messageId
   */
  #readOutById(conversationId, messageId) {
    const loaded = this.#session.loadedMessage(conversationId, messageId);
    if (loaded) return this.#readOut(loaded);

    const ignoreFailure = () => {};
    this.#session.client.getMessage(messageId).then((message) => this.#readOut(message), ignoreFailure);
  }

  /** @param {Message} message */
  #readOut(message) {
    const isEmpty = !message.body && message.attachments.length === 0;
    if (message.deletedAt || isEmpty) return;
    const text = message.body || excerpt(this.#session, message);
    this.#announce(message, (name) => this.#session.t('said', { name, text }));
  }

  /**
   * @param {Message} message
   * @param {(senderName: string) => string} phrase
   */
  #announce({ senderId }, phrase) {
    if (senderId === this.#session.myId || this.#session.isPaused) return;
    const { name } = this.#session.profileById(senderId);
    this.element.append(h('p', {}, phrase(name)));
    if (this.element.childElementCount > MAX_LINES) this.element.firstElementChild?.remove();
  }
}
