/** @import { Conversation, Message, Timeline as Stretch } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

const COUNTED_STATUSES = ['PENDING', 'ESCROWED', 'DELIVERED'];

/** How far the user has got in a conversation. Only what has been in view is marked as read. */
export class Reading {
  #session;
  /** The last message that has been in view, or was passed over on purpose. */
  #seen;
  /** The last of those by someone else. */
  #due = 0;
  #marked;

  /**
   * @param {Session} session
   * @param {Conversation} conversation
   */
  constructor(session, { me, lastSeq }) {
    this.#session = session;
    this.#seen = me.unreadCount > 0 ? me.readSeq : lastSeq;
    this.#marked = me.readSeq;
  }

  /** The first message that may be unread. */
  get next() {
    return this.#seen + 1;
  }

  /**
   * @param {Conversation} conversation
   * @param {Stretch} stretch
   * @returns {number | 'none' | 'elsewhere' | 'later'} The `seq` of the first unread message, or where to look for it.
   */
  firstUnread({ me }, { messages, hasNewer }) {
    this.pass(me.readSeq);
    const unread = messages.filter((message) => message.seq > this.#seen && this.#counts(message));
    const holdsAll = !hasNewer && unread.length >= me.unreadCount;
    const holdsPlace = messages[0]?.seq <= this.next && (messages.at(-1)?.seq ?? 0) >= this.#seen;
    if (!holdsAll && !holdsPlace && messages.length > 0) return 'elsewhere';
    return unread[0]?.seq ?? (hasNewer ? 'later' : 'none');
  }

  /** @param {number} seq */
  pass(seq) {
    this.#seen = Math.max(this.#seen, seq);
  }

  /**
   * @param {Stretch} stretch
   * @param {number} seq The last message in view.
   */
  see({ messages }, seq) {
    this.pass(seq);
    const received = messages.findLast((it) => it.seq <= seq && it.senderId !== this.#session.myId);
    this.#due = Math.max(this.#due, received?.seq ?? 0);
  }

  /** @param {Conversation} conversation */
  isAheadOf({ me }) {
    return this.#due > Math.max(me.readSeq, this.#marked);
  }

  /** @param {string} id */
  async mark(id) {
    const seq = this.#due;
    const { client, layout } = this.#session;
    const { count } = await client.markRead(id, seq);
    this.#marked = seq;
    if (count === 0) await layout.notifier?.dismissFor(id);
  }

  /** @param {Message} message */
  #counts({ senderId, deletedAt, status }) {
    return senderId !== this.#session.myId && !deletedAt && COUNTED_STATUSES.includes(status);
  }
}
