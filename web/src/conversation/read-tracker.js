// Tracks how far the user has read in the open conversation, and reports that to the hub. The timeline tells it what
// has been in view, and only that is marked as read. Positions are `seq`s, which number a conversation's messages.

/** @import { Conversation, Message, Timeline as LoadedRange } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** The hub counts a message as unread only if it has one of these statuses. */
const COUNTED_STATUSES = ['PENDING', 'ESCROWED', 'DELIVERED'];

export class ReadTracker {
  #session;
  /** Names the last message that has been in view, or that the user has skipped on purpose. */
  #seenSeq;
  /** Names the last message from someone else that has been in view. The next report goes up to it. */
  #seqToReport = 0;
  #reportedSeq;

  /**
   * @param {Session} session
   * @param {Conversation} conversation
   */
  constructor(session, { me, lastSeq }) {
    this.#session = session;
    this.#seenSeq = me.unreadCount > 0 ? me.readSeq : lastSeq;
    this.#reportedSeq = me.readSeq;
  }

  /** Names the first message that may be unread. */
  get firstUnseenSeq() {
    return this.#seenSeq + 1;
  }

  /**
   * Returns the `seq` of the first unread message, or 'none'. If the loaded messages cannot tell, it returns 'later'
   * when the search must go on in the next page, and 'elsewhere' when they do not reach the user's position at all.
   * @param {Conversation} conversation
   * @param {LoadedRange} range
   * @returns {number | 'none' | 'elsewhere' | 'later'}
   */
  firstUnread({ me }, { messages, hasNewer }) {
    // The user may have read further on another device.
    this.skipTo(me.readSeq);

    const unread = messages.filter((message) => message.seq > this.#seenSeq && this.#countsAsUnread(message));
    if (messages.length > 0) {
      const hasAllUnread = !hasNewer && unread.length >= me.unreadCount;
      const firstSeq = messages[0].seq;
      const lastSeq = messages[messages.length - 1].seq;
      const reachesPosition = firstSeq <= this.firstUnseenSeq && lastSeq >= this.#seenSeq;
      if (!hasAllUnread && !reachesPosition) return 'elsewhere';
    }

    if (unread.length > 0) return unread[0].seq;
    return hasNewer ? 'later' : 'none';
  }

  /** @param {number} seq */
  skipTo(seq) {
    this.#seenSeq = Math.max(this.#seenSeq, seq);
  }

  /**
   * @param {LoadedRange} range
   * @param {number} lastSeqInView
   */
  noteSeen({ messages }, lastSeqInView) {
    this.skipTo(lastSeqInView);
    const { myId } = this.#session;
    const lastReceived = messages.findLast(({ seq, senderId }) => seq <= lastSeqInView && senderId !== myId);
    this.#seqToReport = Math.max(this.#seqToReport, lastReceived?.seq ?? 0);
  }

  /**
   * Marks what has been seen as read, if that is more than the hub knows.
   * @param {Conversation} conversation
   */
  report({ id, me }) {
    if (this.#seqToReport <= Math.max(me.readSeq, this.#reportedSeq)) return;
    this.#reportedSeq = this.#seqToReport;
    this.#session.readMarkers.advance(id, this.#seqToReport);
  }

  /** @param {Message} message */
  #countsAsUnread({ senderId, deletedAt, status }) {
    return senderId !== this.#session.myId && !deletedAt && COUNTED_STATUSES.includes(status);
  }
}
