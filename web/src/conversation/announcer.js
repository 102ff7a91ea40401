import { excerpt } from '../text/describe.js';
import { h } from '../ui/dom.js';
/** @import { LoggedEvent, Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

const KEPT_LINES = 5;

/** Tells a screen reader of new messages. A streamed one is read out once, when it is whole. */
export class Announcer {
  element = h('div', { class: 'unseen', 'aria-live': 'polite' });
  #session;
  /** @type {Set<string>} */
  #streams = new Set();

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
  }

  /** @param {LoggedEvent} event */
  hear(event) {
    const { t, client, snapshot } = this.#session;
    if (event.type === 'message.appended' && event.done) {
      this.#streams.delete(event.messageId);
      const held = snapshot.timelines.get(event.conversationId)?.messages.findLast(({ id }) => id === event.messageId);
      if (held) this.#readOut(held);
      else
        client.getMessage(event.messageId).then(
          (message) => this.#readOut(message),
          () => {},
        );
    } else if (event.type === 'message.new' && event.message.streaming) {
      this.#streams.add(event.message.id);
      this.#say(event.message, (name) => t('isWriting', { name }));
    } else if ('message' in event && !event.message.streaming) {
      if (event.type === 'message.new' || this.#streams.delete(event.message.id)) this.#readOut(event.message);
    }
  }

  /** @param {Message} message */
  #readOut(message) {
    if (message.deletedAt || (!message.body && message.attachments.length === 0)) return;
    const text = message.body || excerpt(this.#session, message);
    this.#say(message, (name) => this.#session.t('said', { name, text }));
  }

  /**
   * @param {Message} message
   * @param {(name: string) => string} phrase
   */
  #say({ senderId }, phrase) {
    if (senderId === this.#session.myId || this.#session.isPaused) return;
    this.element.append(h('p', {}, phrase(this.#session.person(senderId).name)));
    if (this.element.childElementCount > KEPT_LINES) this.element.firstElementChild?.remove();
  }
}
