import { TidingsError } from '../errors.js';
import { withEntry } from './store.js';
/** @import { Parts } from '../engine.js' */
/** @import { LoggedEvent, Presence } from '../types.js' */

/** The hub passes on no more than this. */
const TYPING_INTERVAL = 2000;
const WATCHED_USERS = 200;

/** Typing and presence, which only a socket carries and nothing replays. */
export class Activity {
  #parts;
  #send;
  /** @type {string[]} */
  #watched = [];
  /** @type {Map<string, ReturnType<typeof setTimeout>>} */
  #expiries = new Map();
  #lastTyped = { conversationId: '', at: 0 };

  /**
   * @param {Parts} parts
   * @param {(frame: object) => void} send
   */
  constructor(parts, send) {
    this.#parts = parts;
    this.#send = send;
  }

  /** @param {string} conversationId */
  type(conversationId) {
    const [last, at] = [this.#lastTyped, Date.now()];
    if (last.conversationId === conversationId && at - last.at < TYPING_INTERVAL) return;
    this.#lastTyped = { conversationId, at };
    this.#send({ type: 'typing', conversationId });
  }

  /** @param {readonly string[]} userIds */
  watch(userIds) {
    const watched = [...new Set(userIds)].sort();
    if (watched.length > WATCHED_USERS) throw new TidingsError('INVALID_REQUEST', `userIds: at most ${WATCHED_USERS}`);
    if (JSON.stringify(watched) === JSON.stringify(this.#watched)) return;
    this.#watched = watched;
    this.keepPresenceOf(watched);
    this.#sendWatch();
  }

  /** @param {boolean} hasSocket */
  restart(hasSocket) {
    const { store } = this.#parts;
    this.#expiries.forEach((timer) => clearTimeout(timer));
    this.#expiries.clear();
    if (store.snapshot.typing.size || store.snapshot.presence.size)
      store.set({ typing: new Map(), presence: new Map() });
    if (hasSocket && this.#watched.length) this.#sendWatch();
  }

  /** @param {LoggedEvent} event */
  apply(event) {
    if (event.type === 'message.new' && event.message.senderId) {
      this.setTyping(event.conversationId, event.message.senderId, false);
    }
    // These change whom the user may see.
    const isAboutWatched = (/** @type {string} */ userId) => this.#watched.includes(userId);
    const changesSight =
      ((event.type === 'conversation.added' || event.type === 'conversation.removed') && this.#watched.length > 0) ||
      ((event.type === 'block.updated' || event.type === 'member.removed') && isAboutWatched(event.userId)) ||
      (event.type === 'member.added' && isAboutWatched(event.member.user.id));
    if (changesSight) this.#sendWatch();
  }

  /**
   * @param {string} conversationId
   * @param {string} userId
   * @param {boolean} isTyping
   */
  setTyping(conversationId, userId, isTyping) {
    const { store, pacer } = this.#parts;
    const key = `${conversationId} ${userId}`;
    clearTimeout(this.#expiries.get(key));
    const wasTyping = this.#expiries.delete(key);
    if (isTyping)
      this.#expiries.set(
        key,
        setTimeout(() => this.setTyping(conversationId, userId, false), pacer.timing.typing),
      );
    if (isTyping === wasTyping) return;
    if (isTyping) this.#parts.profiles.want([userId]);
    const others = (store.snapshot.typing.get(conversationId) ?? []).filter((other) => other !== userId);
    const users = isTyping ? [...others, userId] : others;
    store.set({ typing: withEntry(store.snapshot.typing, conversationId, users.length ? users : undefined) });
  }

  /** @param {Presence & {userId: string}} frame */
  setPresence({ userId, online, lastSeenAt }) {
    const { store } = this.#parts;
    if (this.#watched.includes(userId))
      store.set({ presence: withEntry(store.snapshot.presence, userId, { online, lastSeenAt }) });
  }

  /** @param {string[]} userIds */
  keepPresenceOf(userIds) {
    const { store } = this.#parts;
    const kept = [...store.snapshot.presence].filter(([userId]) => userIds.includes(userId));
    if (kept.length < store.snapshot.presence.size) store.set({ presence: new Map(kept) });
  }

  #sendWatch() {
    this.#send({ type: 'watch', id: 'watch', userIds: this.#watched });
  }
}
