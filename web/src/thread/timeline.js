import { arrowKeys, h } from '../ui/dom.js';
import { iconButton } from '../ui/icons.js';
import { keyed } from '../ui/keyed.js';
import { Quotes } from './quotes.js';
import { rows } from './rows.js';
import { Scroller } from './scroller.js';
/** @import { Conversation, Timeline as Stretch } from '../client.js' */
/** @import { Place, Session } from '../session.js' */
/** @import { Composer } from './composer.js' */

const RETRY_MS = 2000;

/** A conversation's messages: loads more at either end, and marks as read what the user has seen. */
export class Timeline {
  /** @type {number | undefined} The message that a search or a quote led to. */
  found;
  #id;
  #scroller;
  #show;
  #latest = iconButton('down', 'Go to the latest message', () => this.showLatest(), 'latest');
  /** @type {string | undefined} The selector of what to scroll to, once it is there. */
  #target;
  /** @type {Set<string>} */
  #running = new Set();
  #markedSeq = 0;
  /** Whether the list ends short of the latest message, and so grows by whole pages. */
  #isInThePast = false;
  #awaitsLatest = false;

  /**
   * @param {Session} session
   * @param {Place} place
   * @param {Composer} composer
   */
  constructor(session, { id, seq }, composer) {
    this.session = session;
    this.composer = composer;
    this.quotes = new Quotes(session, id);
    this.#id = id;
    this.#scroller = new Scroller(session.redraw);
    this.#show = keyed(this.#scroller.list);
    this.element = h('div', { class: 'timeline' }, this.#scroller.element, this.#latest);
    arrowKeys(this.#scroller.element, '.message');
    document.addEventListener('visibilitychange', session.redraw);

    const me = session.conversation(id)?.me;
    /** Where the line for new messages goes. Reading does not move it. */
    this.readSeq = me?.unreadCount ? me.readSeq : Infinity;
    if (seq === undefined) {
      this.showLatest();
      this.#target = '.divider.new';
    } else {
      this.jumpTo(seq);
    }
  }

  showLatest() {
    this.found = this.#target = undefined;
    this.#scroller.follows = this.#awaitsLatest = true;
    this.#isInThePast = false;
    this.#load(this.session.client.openTimeline(this.#id));
  }

  /** Someone who answers has read what was new. */
  showSent() {
    this.readSeq = Infinity;
    this.showLatest();
  }

  /** @param {number} seq */
  jumpTo(seq) {
    this.found = seq;
    this.#target = '.found';
    this.#awaitsLatest = false;
    this.#load(this.session.client.jumpTo(this.#id, seq));
  }

  /** @param {Conversation} conversation */
  draw(conversation) {
    const scroller = this.#scroller;
    const stretch = this.session.snapshot.timelines.get(this.#id);
    scroller.update(() => this.#show(rows(this, conversation, stretch)), !this.#isInThePast);
    if (stretch?.loaded) {
      this.#awaitsLatest &&= stretch.hasNewer;
      this.#isInThePast = stretch.hasNewer && !this.#awaitsLatest;
      this.#revealTarget();
      if (this.session.snapshot.connection.state === 'online' && !this.#target) this.#keepUp(conversation, stretch);
    }
    this.#latest.hidden = scroller.follows && !stretch?.hasNewer;
  }

  dispose() {
    this.#scroller.dispose();
    document.removeEventListener('visibilitychange', this.session.redraw);
  }

  /** @param {Promise<void>} opening */
  #load(opening) {
    // The client repeats a load that may yet succeed.
    this.session.attempt(opening.catch((error) => error.retryable || Promise.reject(error)));
    this.session.redraw();
  }

  #revealTarget() {
    const target = this.#target && this.#scroller.list.querySelector(this.#target);
    if (target instanceof HTMLElement) this.#scroller.reveal(target);
    if (target || this.found === undefined) this.#target = undefined;
  }

  /**
   * @param {Conversation} conversation
   * @param {Stretch} stretch
   */
  #keepUp({ id, me }, { messages, hasOlder, hasNewer }) {
    const { client, myId } = this.session;
    const scroller = this.#scroller;
    if (hasOlder && scroller.isNearStart) this.#once('older', () => client.loadOlder(id));
    if (this.#isInThePast && scroller.isNearEnd) this.#once('newer', () => client.loadNewer(id));
    const seq = messages.findLast(({ senderId }) => senderId !== myId)?.seq ?? 0;
    const isSeen = scroller.follows && !hasNewer && document.visibilityState === 'visible';
    if (!isSeen || seq <= Math.max(me.readSeq, this.#markedSeq)) return;
    this.#once('read', async () => {
      await client.markRead(id, seq);
      this.#markedSeq = seq;
    });
  }

  /**
   * Makes one call of a kind at a time. The next draw repeats it if it is still needed.
   * @param {string} kind
   * @param {() => Promise<unknown>} call
   */
  async #once(kind, call) {
    if (this.#running.has(kind)) return;
    this.#running.add(kind);
    await call().catch(() => new Promise((resolve) => setTimeout(resolve, RETRY_MS)));
    this.#running.delete(kind);
    this.session.redraw();
  }
}
