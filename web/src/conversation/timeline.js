import { Errands } from '../session/background-calls.js';
import { arrowKeys, h } from '../ui/dom.js';
import { iconButton } from '../ui/icons.js';
import { keyed } from '../ui/keyed.js';
import { Quotes } from './quotes.js';
import { Reading } from './read-tracker.js';
import { Receipts } from './receipts.js';
import { rows } from './rows.js';
import { Scroller } from './scroller.js';
/** @import { Conversation, Message, Timeline as Stretch } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */
/** @import { Composer } from './composer.js' */

/** More unread messages than this may not fit in the newest page. */
const FEW_UNREAD = 40;

/** A conversation's messages: opens at the first unread one, loads more at either end, and notes what is seen. */
export class Timeline {
  /** @type {number | undefined} The message that a search, a quote or a pin led to. */
  found;
  /** @type {number | undefined} Where the line for new messages goes. Reading does not move it. */
  firstNew;
  #id;
  #scroller;
  #show;
  #latest;
  #reading;
  #errands;
  /** @type {'unread' | 'found' | 'latest' | undefined} Where to scroll, once that is loaded. */
  #goal;
  /** Whether the list ends short of the latest message, and so grows by whole pages. */
  #isInThePast = false;
  /** Whether the user has come to what is on the screen by reading or scrolling. */
  #isReading = false;

  /**
   * @param {Session} session
   * @param {Conversation} conversation
   * @param {number | undefined} seq
   * @param {Composer} composer
   */
  constructor(session, conversation, seq, composer) {
    const { id, me } = conversation;
    this.session = session;
    this.composer = composer;
    this.quotes = new Quotes(session, id);
    this.receipts = new Receipts(session);
    this.#id = id;
    this.#reading = new Reading(session, conversation);
    this.#errands = new Errands(session.redraw);
    this.#scroller = new Scroller(session.t('messages'), session.redraw);
    this.#show = keyed(this.#scroller.list);
    this.#latest = iconButton('down', session.t('goToLatest'), () => this.showLatest(), 'latest');
    this.element = h('div', { class: 'timeline' }, this.#scroller.element, this.#latest);
    arrowKeys(this.#scroller.element, '.message');
    this.found = seq;
    this.#goal = seq ? 'found' : me.unreadCount > 0 ? 'unread' : 'latest';
    this.#load(session.hold(id, seq ?? (me.unreadCount > FEW_UNREAD ? this.#reading.next : undefined)));
  }

  showLatest() {
    this.found = undefined;
    this.#goal = 'latest';
    this.#reading.pass(this.session.conversation(this.#id)?.lastSeq ?? 0);
    this.#load(this.session.client.jumpToLatest(this.#id));
  }

  /** Someone who answers has read what was new. */
  showSent() {
    this.firstNew = undefined;
    this.showLatest();
  }

  /** @param {number} seq */
  jumpTo(seq) {
    this.found = seq;
    this.#goal = 'found';
    this.#load(this.session.client.jumpTo(this.#id, seq));
  }

  /** @param {Message} message */
  current(message) {
    return this.#stretch?.messages.findLast(({ id }) => id === message.id) ?? message;
  }

  /** @param {Conversation} conversation */
  draw(conversation) {
    const [scroller, stretch] = [this.#scroller, this.#stretch];
    if (!scroller.hasRoom) return void (this.#isReading = false);
    if (stretch && this.#isReading && !this.#goal && scroller.isInSight) this.#see(stretch);
    if (stretch?.loaded && this.#goal === 'unread') this.#findUnread(conversation, stretch);
    if (this.#goal === 'latest') scroller.follows = true;
    scroller.update(() => this.#show(rows(this, conversation, stretch)), !this.#isInThePast || this.#goal === 'latest');
    this.#isReading = false;
    if (stretch?.loaded) {
      this.#isInThePast = stretch.hasNewer;
      this.#reachGoal(stretch);
      if (!this.#goal) this.#read(conversation, stretch);
      if (!this.#goal && this.session.isOnline) this.#keepUp(conversation, stretch);
    }
    const hasSkipped = this.found !== undefined && !this.#isReading && conversation.me.unreadCount > 0;
    this.#latest.hidden = scroller.follows && !stretch?.hasNewer && !hasSkipped;
  }

  dispose() {
    this.#scroller.dispose();
  }

  get #stretch() {
    return this.session.snapshot.timelines.get(this.#id);
  }

  /** @param {Promise<void>} opening */
  #load(opening) {
    // The client repeats a load that may yet succeed.
    this.session.attempt(opening.catch((error) => error.retryable || Promise.reject(error)));
    this.session.redraw();
  }

  /**
   * @param {Conversation} conversation
   * @param {Stretch} stretch
   */
  #findUnread(conversation, stretch) {
    const { client } = this.session;
    const first = this.#reading.firstUnread(conversation, stretch);
    this.firstNew = typeof first === 'number' ? first : undefined;
    if (first === 'elsewhere')
      this.#errands.run('jump', () => client.jumpTo(this.#id, Math.min(this.#reading.next, conversation.lastSeq)));
    else if (first === 'later') this.#errands.run('newer', () => client.loadNewer(this.#id));
    else if (first === 'none') this.#goal = 'latest';
  }

  /** @param {Stretch} stretch */
  #reachGoal({ hasNewer }) {
    const selector = this.#goal === 'unread' ? '.divider.new' : this.#goal === 'found' && '.found';
    const target = selector && this.#scroller.list.querySelector(selector);
    if (target instanceof HTMLElement) this.#scroller.reveal(target);
    if (target || (this.#goal === 'latest' && !hasNewer)) this.#goal = undefined;
  }

  /**
   * Unread messages end up above the view after a jump, which leaves them unread. They also do when more than a
   * screenful comes at once, or while no one looks, and then the view goes back to them.
   * @param {Conversation} conversation
   * @param {Stretch} stretch
   */
  #read(conversation, stretch) {
    if (!this.#scroller.isInSight) return;
    const first = this.#reading.firstUnread(conversation, stretch);
    const { top } = this.#scroller.inView();
    const isAbove = first === 'elsewhere' ? top > this.#reading.next : typeof first === 'number' && first < top;
    this.#isReading = !isAbove;
    if (!isAbove) this.#see(stretch);
    else if (this.found === undefined && this.#scroller.follows) {
      this.#goal = 'unread';
      this.session.redraw();
    }
  }

  /** @param {Stretch} stretch */
  #see(stretch) {
    this.#reading.see(stretch, this.#scroller.inView().bottom);
  }

  /**
   * @param {Conversation} conversation
   * @param {Stretch} stretch
   */
  #keepUp(conversation, { hasOlder, hasNewer }) {
    const [{ client }, scroller, id] = [this.session, this.#scroller, this.#id];
    if (hasOlder && scroller.isNearStart) this.#errands.run('older', () => client.loadOlder(id));
    if (hasNewer && scroller.isNearEnd) this.#errands.run('newer', () => client.loadNewer(id));
    if (this.#reading.isAheadOf(conversation)) this.#errands.run('read', () => this.#reading.mark(id));
  }
}
