// The timeline is the scrolling list of a conversation's messages. It opens at the first unread one, loads more at
// either end, and marks as read what the user has seen. The client's store holds one unbroken "range" of the messages,
// which need not reach the newest. A message's `seq` is its number within the conversation. For a viewer of an open
// group, nothing is ever unread.

import { BackgroundCalls } from '../session/background-calls.js';
import { enableArrowKeys, h } from '../ui/dom.js';
import { iconButton } from '../ui/icons.js';
import { keyed } from '../ui/keyed.js';
import { Quotes } from './quotes.js';
import { ReadTracker } from './read-tracker.js';
import { Receipts } from './receipts.js';
import { timelineRows } from './rows.js';
import { Scroller } from './scroller.js';
/** @import { Conversation, Timeline as LoadedRange } from '../session/client.js' */
/** @import { ReadableConversation, Session } from '../session/session.js' */
/** @import { Composer } from './composer.js' */

/** More unread messages than this may not fit in the newest page, so loading starts at the first of them. */
const MAX_UNREAD_IN_NEWEST_PAGE = 40;
const SELECTOR_OF_GOAL = { unread: '.divider.new', found: '.found' };

export class Timeline {
  /** @type {number | undefined} Names the message that a search, a quote or a pin led to, which is highlighted. */
  foundSeq;
  /** @type {number | undefined} The line "New messages" goes above this message. Reading does not move it. */
  newMessagesSeq;
  #conversationId;
  #scroller;
  #showRows;
  #latestButton;
  /** @type {ReadTracker | undefined} Only a member has one. */
  #readTracker;
  #calls;
  /** @type {'unread' | 'found' | 'latest' | undefined} Says where to scroll, and is cleared on getting there. */
  #goal;
  /** Is true if the last draw ended short of the newest message. The list then grows by pages, and is not followed. */
  #hadNewer = false;
  /** Is true if the last draw left no unread message above the view, so that what is in view counts as read. */
  #isReadingInOrder = false;
  /** Holds what the client was last told. */
  #isScrolledBack = false;

  /**
   * @param {Session} session
   * @param {ReadableConversation} conversation
   * @param {number | undefined} seq Names a message to open at.
   * @param {Composer} composer
   */
  constructor(session, conversation, seq, composer) {
    const { id } = conversation;
    const unreadCount = conversation.me?.unreadCount ?? 0;
    this.session = session;
    this.composer = composer;
    this.quotes = new Quotes(session, id);
    this.receipts = new Receipts(session);
    this.#conversationId = id;
    if (conversation.me) this.#readTracker = new ReadTracker(session, conversation);
    this.#calls = new BackgroundCalls(session.redraw);

    this.#scroller = new Scroller(session.t('messages'), session.redraw);
    this.#showRows = keyed(this.#scroller.list);
    this.#latestButton = iconButton('down', session.t('goToLatest'), () => this.#jumpToLatest(), 'latest');
    this.element = h('div', { class: 'timeline' }, this.#scroller.element, this.#latestButton);
    enableArrowKeys(this.#scroller.element, '.message');

    this.foundSeq = seq;
    if (seq) this.#goal = 'found';
    else this.#goal = unreadCount > 0 ? 'unread' : 'latest';
    const farUnreadSeq = unreadCount > MAX_UNREAD_IN_NEWEST_PAGE ? this.#readTracker?.firstUnseenSeq : undefined;
    this.#watchLoad(session.holdTimeline(id, seq ?? farUnreadSeq));
  }

  /** Runs when the user has sent a message. Someone who answers has read what was new. */
  onSent() {
    this.newMessagesSeq = undefined;
    this.#jumpToLatest();
  }

  /** @param {number} seq */
  jumpTo(seq) {
    this.foundSeq = seq;
    this.#goal = 'found';
    this.#watchLoad(this.session.client.jumpTo(this.#conversationId, seq));
  }

  /** @param {ReadableConversation} conversation */
  draw(conversation) {
    const scroller = this.#scroller;
    if (!scroller.isLaidOut) {
      this.#isReadingInOrder = false;
      return;
    }

    // What the user has scrolled to since the last draw is noted before new rows can move it.
    const range = this.session.snapshot.timelines.get(this.#conversationId);
    if (range && this.#isReadingInOrder && !this.#goal && scroller.isVisibleToUser) this.#noteSeen(range);
    this.#isReadingInOrder = false;

    if (range?.loaded && this.#goal === 'unread' && conversation.me) this.#locateFirstUnread(conversation, range);
    if (this.#goal === 'latest') scroller.followsEnd = true;
    const mayFollowEnd = !this.#hadNewer || this.#goal === 'latest';
    scroller.update(() => this.#showRows(timelineRows(this, conversation, range)), mayFollowEnd);
    this.quotes.forgetUnused();

    if (range?.loaded) {
      this.#hadNewer = range.hasNewer;
      this.#scrollToGoal(range);
      if (!this.#goal && conversation.me) this.#trackReading(conversation, range);
      // Tracking may have set a new goal.
      if (!this.#goal && this.session.isOnline) this.#loadNearEnds(range);
    }
    if (conversation.me) this.#readTracker?.report(conversation);
    this.#setScrolledBack(!scroller.followsEnd);

    const hasSkippedUnread = this.foundSeq !== undefined && !this.#isReadingInOrder && !!conversation.me?.unreadCount;
    this.#latestButton.hidden = scroller.followsEnd && !range?.hasNewer && !hasSkippedUnread;
  }

  dispose() {
    this.#scroller.dispose();
    this.#setScrolledBack(false);
  }

  /**
   * Keeps new messages from pushing those that the user is reading out of the store.
   * @param {boolean} isScrolledBack
   */
  #setScrolledBack(isScrolledBack) {
    if (isScrolledBack === this.#isScrolledBack) return;
    this.#isScrolledBack = isScrolledBack;
    this.session.client.setScrolledBack(this.#conversationId, isScrolledBack);
  }

  /** Going to the latest message reads everything before it. */
  #jumpToLatest() {
    this.foundSeq = undefined;
    this.#goal = 'latest';
    this.#setScrolledBack(false);
    this.#readTracker?.skipTo(this.session.conversation(this.#conversationId)?.lastSeq ?? 0);
    this.#watchLoad(this.session.client.jumpToLatest(this.#conversationId));
  }

  /**
   * Tells the user if a load fails for good. The client itself repeats a load that may yet succeed.
   * @param {Promise<void>} loading
   */
  #watchLoad(loading) {
    const outcome = loading.catch((error) => {
      if (!error.retryable) throw error;
    });
    this.session.toastOnError(outcome);
    this.session.redraw();
  }

  /**
   * Places the line "New messages", or loads the messages among which it belongs.
   * @param {Conversation} conversation
   * @param {LoadedRange} range
   */
  #locateFirstUnread(conversation, range) {
    const { client } = this.session;
    if (!this.#readTracker) return;
    const firstUnread = this.#readTracker.firstUnread(conversation, range);
    this.newMessagesSeq = typeof firstUnread === 'number' ? firstUnread : undefined;

    if (firstUnread === 'elsewhere') {
      const seq = Math.min(this.#readTracker.firstUnseenSeq, conversation.lastSeq);
      this.#calls.run('jump', () => client.jumpTo(this.#conversationId, seq));
    } else if (firstUnread === 'later') {
      this.#calls.run('newer', () => client.loadNewer(this.#conversationId));
    } else if (firstUnread === 'none') {
      this.#goal = 'latest';
    }
  }

  /** @param {LoadedRange} range */
  #scrollToGoal({ hasNewer }) {
    if (!this.#goal) return;
    if (this.#goal === 'latest') {
      // The scroller has followed the end already.
      if (!hasNewer) this.#goal = undefined;
      return;
    }

    const target = this.#scroller.list.querySelector(SELECTOR_OF_GOAL[this.#goal]);
    if (!(target instanceof HTMLElement)) return;
    this.#scroller.reveal(target);
    this.#goal = undefined;
  }

  /**
   * Counts the messages in view as seen, unless unread ones lie above them. After a jump, those simply stay unread.
   * If they are there because more than a screenful came at once, or while no one looked, the view goes back to them.
   * @param {Conversation} conversation
   * @param {LoadedRange} range
   */
  #trackReading(conversation, range) {
    if (!this.#scroller.isVisibleToUser) return;

    this.#isReadingInOrder = !this.#hasUnreadAboveView(conversation, range);
    if (this.#isReadingInOrder) {
      this.#noteSeen(range);
    } else if (this.foundSeq === undefined && this.#scroller.followsEnd) {
      this.#goal = 'unread';
      this.session.redraw();
    }
  }

  /**
   * @param {Conversation} conversation
   * @param {LoadedRange} range
   */
  #hasUnreadAboveView(conversation, range) {
    if (!this.#readTracker) return false;
    const firstUnread = this.#readTracker.firstUnread(conversation, range);
    const firstInView = this.#scroller.seqsInView().first;
    if (firstUnread === 'elsewhere') return this.#readTracker.firstUnseenSeq < firstInView;
    return typeof firstUnread === 'number' && firstUnread < firstInView;
  }

  /** @param {LoadedRange} range */
  #noteSeen(range) {
    this.#readTracker?.noteSeen(range, this.#scroller.seqsInView().last);
  }

  /**
   * Loads the next page where the view is near an end.
   * @param {LoadedRange} range
   */
  #loadNearEnds({ hasOlder, hasNewer }) {
    const { client } = this.session;
    const id = this.#conversationId;
    if (hasOlder && this.#scroller.isNearStart) this.#calls.run('older', () => client.loadOlder(id));
    if (hasNewer && this.#scroller.isNearEnd) this.#calls.run('newer', () => client.loadNewer(id));
  }
}
