import { Errands } from '../session/background-calls.js';
/** @import { Conversation, LoggedEvent } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @typedef {{seen: boolean, text: string}} Receipt */

const COUNTED_MEMBERS = 1000;
/** In a larger group the hub tells no one else of a read, so the count is as of the opening. */
const LIVE_MEMBERS = 100;

/** Counts a message's readers. A conversation carries only its first members, so a larger group's are fetched. */
export class Receipts {
  #session;
  #errands;
  /** @type {Map<string, number>} */
  #readSeqs = new Map();
  #isLoaded = false;

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
    this.#errands = new Errands(session.redraw);
  }

  /** @param {LoggedEvent} event */
  hear(event) {
    if (event.type === 'read') this.#note(event.userId, event.seq);
    else if (event.type === 'member.added') this.#note(event.member.user.id, event.member.readSeq);
    else if (event.type === 'member.removed') this.#readSeqs.delete(event.userId);
  }

  /**
   * @param {Conversation} conversation
   * @param {number} seq
   * @returns {Receipt}
   */
  of({ id, type, members, memberCount }, seq) {
    const { t, myId, isOnline } = this.#session;
    for (const { user, readSeq } of members) this.#note(user.id, readSeq);
    if (memberCount > members.length && !this.#isLoaded && isOnline) this.#errands.run('members', () => this.#load(id));
    const count = [...this.#readSeqs].filter(([userId, readSeq]) => userId !== myId && readSeq >= seq).length;
    if (count === 0) return { seen: false, text: t('sent') };
    if (type === 'direct') return { seen: true, text: t('seen') };
    return { seen: true, text: t(memberCount > LIVE_MEMBERS ? 'seenByAtLeast' : 'seenBy', { count }) };
  }

  /** @param {string} id */
  async #load(id) {
    const { items } = await this.#session.client.listMembers(id, { limit: COUNTED_MEMBERS });
    for (const { user, readSeq } of items) this.#note(user.id, readSeq);
    this.#isLoaded = true;
  }

  /**
   * @param {string} userId
   * @param {number} seq
   */
  #note(userId, seq) {
    if (seq <= (this.#readSeqs.get(userId) ?? -1)) return;
    this.#readSeqs.set(userId, seq);
    this.#session.redraw();
  }
}
