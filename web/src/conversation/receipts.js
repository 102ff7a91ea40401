// Works out the receipt under the user's last message: "Sent", "Seen" or "Seen by 3". It keeps each member's `readSeq`,
// which is the number of the last message that they have read. A conversation comes with only its first members, so
// those of a larger group are fetched.

import { BackgroundCalls } from '../session/background-calls.js';
/** @import { Conversation, LoggedEvent } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @typedef {{seen: boolean, text: string}} Receipt */

const MAX_COUNTED_MEMBERS = 1000;
/** In a larger group the hub tells no one else of a read, so the count stays as it was when the group was opened. */
const MAX_MEMBERS_FOR_LIVE_COUNT = 100;

export class Receipts {
  #session;
  #calls;
  /** @type {Map<string, number>} Maps each member's id to their `readSeq`. */
  #readSeqs = new Map();
  #hasLoadedMembers = false;

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
    this.#calls = new BackgroundCalls(session.redraw);
  }

  /** @param {LoggedEvent} event */
  onEvent(event) {
    if (event.type === 'read') this.#advance(event.userId, event.seq);
    else if (event.type === 'member.added') this.#advance(event.member.user.id, event.member.readSeq);
    else if (event.type === 'member.removed') this.#readSeqs.delete(event.userId);
  }

  /**
   * Returns the receipt for the message with this `seq`.
   * @param {Conversation} conversation
   * @param {number} seq
   * @returns {Receipt}
   */
  get({ id, type, members, memberCount }, seq) {
    const { t, myId, isOnline } = this.#session;
    for (const { user, readSeq } of members) this.#advance(user.id, readSeq);
    const needsMembers = memberCount > members.length && !this.#hasLoadedMembers;
    if (needsMembers && isOnline) this.#calls.run('members', () => this.#loadMembers(id));

    const readers = [...this.#readSeqs].filter(([userId, readSeq]) => userId !== myId && readSeq >= seq);
    if (readers.length === 0) return { seen: false, text: t('sent') };
    if (type === 'direct') return { seen: true, text: t('seen') };
    const key = memberCount > MAX_MEMBERS_FOR_LIVE_COUNT ? 'seenByAtLeast' : 'seenBy';
    return { seen: true, text: t(key, { count: readers.length }) };
  }

  /** @param {string} conversationId */
  async #loadMembers(conversationId) {
    const { items } = await this.#session.client.listMembers(conversationId, { limit: MAX_COUNTED_MEMBERS });
    for (const { user, readSeq } of items) this.#advance(user.id, readSeq);
    this.#hasLoadedMembers = true;
  }

  /**
   * Moves a member's `readSeq` forward, and never back.
   * @param {string} userId
   * @param {number} readSeq
   */
  #advance(userId, readSeq) {
    const known = this.#readSeqs.get(userId);
    if (known !== undefined && readSeq <= known) return;
    this.#readSeqs.set(userId, readSeq);
    this.#session.redraw();
  }
}
