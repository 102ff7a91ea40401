// Shows a conversation's pinned messages in a bar above the timeline. They may lie anywhere in its history, so the bar
// fetches its own list from the hub, and fetches it again after any event that may have changed it.

import { avatarAndName } from '../dialogs/list.js';
import { BackgroundCalls } from '../session/background-calls.js';
import { excerpt } from '../text/describe.js';
import { h, line } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
/** @import { LoggedEvent, Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

export class Pins {
  element = h('div');
  #show = keyed(this.element);
  #session;
  #conversationId;
  #jumpTo;
  #calls;
  /** @type {Message[]} The message that was pinned last comes first. */
  #messages = [];
  /** Rises with each event that may have changed the hub's list. */
  #latestVersion = 1;
  /** Holds the value that `#latestVersion` had when the list in `#messages` was requested. */
  #loadedVersion = 0;

  /**
   * @param {Session} session
   * @param {string} conversationId
   * @param {(seq: number) => void} jumpTo
   */
  constructor(session, conversationId, jumpTo) {
    this.#session = session;
    this.#conversationId = conversationId;
    this.#jumpTo = jumpTo;
    this.#calls = new BackgroundCalls(session.redraw);
  }

  /** @param {LoggedEvent} event */
  onEvent(event) {
    if (this.#mayChangeList(event)) this.#latestVersion++;
    this.#session.redraw();
  }

  /** Makes the next draw fetch the list again. */
  markStale() {
    this.#latestVersion++;
  }

  draw() {
    const session = this.#session;
    if (this.#isStale && session.isOnline) this.#calls.run('pins', () => this.#load());

    const [newest] = this.#messages;
    const summary = newest && { text: excerpt(session, newest), count: this.#messages.length };
    this.#show([summary && item('pins', summary, () => this.#buildBar(summary))]);
  }

  get #isStale() {
    return this.#loadedVersion < this.#latestVersion;
  }

  /** @param {LoggedEvent} event */
  #mayChangeList(event) {
    const messageId = changedMessageId(event);
    if (!messageId) return false;
    if ('message' in event && event.message.pinnedAt) return true;
    // A list that is on its way may hold any older message, as it was before this event.
    if (this.#isStale && event.type !== 'message.new') return true;
    return this.#messages.some(({ id }) => id === messageId);
  }

  async #load() {
    const version = this.#latestVersion;
    const { items } = await this.#session.client.pins(this.#conversationId);
    this.#messages = items;
    this.#loadedVersion = version;
  }

  /** @param {{text: string, count: number}} summary */
  #buildBar({ text, count }) {
    const title = h('strong', { class: 'line' }, this.#session.t('pinCount', { count }));
    const lines = h('span', { class: 'grow' }, title, line(text));
    return h('button', { class: 'pins row', onclick: () => this.#onClick() }, icon('pin'), lines);
  }

  /** Jumps to the only pinned message, or lets the user choose among several. */
  #onClick() {
    const session = this.#session;
    if (this.#messages.length === 1) return this.#jumpTo(this.#messages[0].seq);

    const rows = this.#messages.map((message) => {
      const onclick = () => {
        dialog.close();
        this.#jumpTo(message.seq);
      };
      const [avatar, name] = avatarAndName(session.profileById(message.senderId));
      name.append(h('small', {}, line(excerpt(session, message))));
      return h('li', {}, h('button', { type: 'button', class: 'row', onclick }, avatar, name));
    });
    const dialog = session.openDialog(session.t('pinnedMessages'), [h('ul', { class: 'people' }, ...rows)]);
  }
}

/**
 * Returns the id of the message that an event adds or changes. Of a streamed message's pieces, only the last counts.
 * @param {LoggedEvent} event
 */
function changedMessageId(event) {
  if ('message' in event) return event.message.id;
  if (event.type === 'message.appended' && event.done) return event.messageId;
  return undefined;
}
