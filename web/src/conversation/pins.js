import { excerpt } from '../text/describe.js';
import { nameplate } from '../dialogs/list.js';
import { Errands } from '../session/background-calls.js';
import { h, line } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
/** @import { LoggedEvent, Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** The bar with a conversation's pinned messages, which may lie anywhere in its history. */
export class Pins {
  element = h('div');
  #show = keyed(this.element);
  #session;
  #id;
  #jumpTo;
  #errands;
  /** @type {Message[]} The last pinned first. */
  #messages = [];
  /** How often the list has changed, and which of these changes it holds. */
  #changes = { made: 1, held: 0 };

  /**
   * @param {Session} session
   * @param {string} id
   * @param {(seq: number) => void} jumpTo
   */
  constructor(session, id, jumpTo) {
    this.#session = session;
    this.#id = id;
    this.#jumpTo = jumpTo;
    this.#errands = new Errands(session.redraw);
  }

  /** @param {LoggedEvent} event */
  hear(event) {
    const id =
      'message' in event ? event.message.id : event.type === 'message.appended' && event.done && event.messageId;
    const mayBeOnItsWay = this.#changes.held < this.#changes.made && event.type !== 'message.new';
    const isPinned = 'message' in event && event.message.pinnedAt;
    if (id && (isPinned || mayBeOnItsWay || this.#messages.some((it) => it.id === id))) this.#changes.made++;
    this.#session.redraw();
  }

  draw() {
    const session = this.#session;
    if (this.#changes.held < this.#changes.made && session.isOnline) this.#errands.run('pins', () => this.#load());
    const [[last], count] = [this.#messages, this.#messages.length];
    /** @param {{text: string}} summary */
    const bar = ({ text }) => {
      const lines = h(
        'span',
        { class: 'grow' },
        h('strong', { class: 'line' }, session.t('pinCount', { count })),
        line(text),
      );
      return h('button', { class: 'pins row', onclick: () => this.#open() }, icon('pin'), lines);
    };
    this.#show([last && item('pins', { text: excerpt(session, last), count }, bar)]);
  }

  async #load() {
    const { made } = this.#changes;
    this.#messages = (await this.#session.client.pins(this.#id)).items;
    this.#changes.held = made;
  }

  #open() {
    const session = this.#session;
    if (this.#messages.length === 1) return this.#jumpTo(this.#messages[0].seq);
    const rows = this.#messages.map((message) => {
      const onclick = () => {
        dialog.close();
        this.#jumpTo(message.seq);
      };
      const [face, name] = nameplate(session.person(message.senderId));
      name.append(h('small', {}, line(excerpt(session, message))));
      return h('li', {}, h('button', { type: 'button', class: 'row', onclick }, face, name));
    });
    const dialog = session.dialog(session.t('pinnedMessages'), [h('ul', { class: 'people' }, ...rows)]);
  }
}
