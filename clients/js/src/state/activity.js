// Keeps the store's `typing` and `presence`, and sends the user's own typing signals. Only a socket carries these, and
// the hub never replays them, so both are cleared whenever the connection changes.

import { TidingsError } from '../errors.js';
import { withEntry } from './store.js';
/** @import { Parts } from '../engine.js' */
/** @import { LoggedEvent, Presence } from '../types.js' */

/** The hub passes on only one typing signal in this time, so sending more would be wasted. */
const TYPING_INTERVAL_MS = 2000;
/** The hub lets one socket watch the presence of this many users. */
const MAX_WATCHED_USERS = 200;
/** The hub repeats this id in its answer to a `watch` frame. */
export const WATCH_FRAME_ID = 'watch';

/** Tracks who is typing, and which of the watched users are online. */
export class Activity {
  #parts;
  #sendFrame;
  /** @type {string[]} This is sorted, and has no duplicates. */
  #watchedUserIds = [];
  /** @type {Map<string, ReturnType<typeof setTimeout>>} Holds the timer that ends each typist's indicator. */
  #typingTimers = new Map();
  #lastTypingSignal = { conversationId: '', sentAt: 0 };

  /**
   * @param {Parts} parts
   * @param {(frame: object) => void} sendFrame
   */
  constructor(parts, sendFrame) {
    this.#parts = parts;
    this.#sendFrame = sendFrame;
  }

  /** @param {string} conversationId */
  sendTyping(conversationId) {
    // The hub refuses a viewer's signal.
    if (this.#parts.store.snapshot.viewing.has(conversationId)) return;

    const now = Date.now();
    const last = this.#lastTypingSignal;
    if (last.conversationId === conversationId && now - last.sentAt < TYPING_INTERVAL_MS) return;

    this.#lastTypingSignal = { conversationId, sentAt: now };
    this.#sendFrame({ type: 'typing', conversationId });
  }

  /**
   * Watches the presence of these users, in place of the previous ones.
   * @param {readonly string[]} userIds
   */
  watch(userIds) {
    const sortedIds = [...new Set(userIds)].sort();
    if (sortedIds.length > MAX_WATCHED_USERS) {
      throw new TidingsError('INVALID_REQUEST', `userIds: at most ${MAX_WATCHED_USERS}`);
    }
    if (JSON.stringify(sortedIds) === JSON.stringify(this.#watchedUserIds)) return;

    this.#watchedUserIds = sortedIds;
    this.keepPresenceOnlyOf(sortedIds);
    this.#sendWatch();
  }

  /**
   * Forgets what the last socket reported, and tells a new socket whom to watch.
   * @param {boolean} hasSocket
   */
  handleConnectionChange(hasSocket) {
    const { store } = this.#parts;
    for (const timer of this.#typingTimers.values()) clearTimeout(timer);
    this.#typingTimers.clear();

    const { typing, presence } = store.snapshot;
    if (typing.size || presence.size) store.set({ typing: new Map(), presence: new Map() });
    if (hasSocket && this.#watchedUserIds.length) this.#sendWatch();
  }

  /** @param {LoggedEvent} event */
  apply(event) {
    if (event.type === 'message.new' && event.message.senderId) {
      this.setTyping(event.conversationId, event.message.senderId, false);
    }
    // The hub decides whose presence the user may see when it gets a `watch` frame, so it has to be asked again.
    if (this.#mayChangeVisibleUsers(event)) this.#sendWatch();
  }

  /**
   * Shows or hides a typist. One who is shown disappears after `timing.typing`, unless this is called again.
   * @param {string} conversationId
   * @param {string} userId
   * @param {boolean} isTyping
   */
  setTyping(conversationId, userId, isTyping) {
    const { store, scheduler, profiles } = this.#parts;
    const key = `${conversationId} ${userId}`;
    const wasTyping = this.#typingTimers.has(key);

    clearTimeout(this.#typingTimers.get(key));
    this.#typingTimers.delete(key);
    if (isTyping) {
      const timer = setTimeout(() => this.setTyping(conversationId, userId, false), scheduler.timing.typing);
      this.#typingTimers.set(key, timer);
    }
    if (isTyping === wasTyping) return;

    if (isTyping) profiles.fetchMissing([userId]);
    const { typing } = store.snapshot;
    const typistIds = (typing.get(conversationId) ?? []).filter((id) => id !== userId);
    if (isTyping) typistIds.push(userId);
    store.set({ typing: withEntry(typing, conversationId, typistIds.length ? typistIds : undefined) });
  }

  /** @param {Presence & {userId: string}} frame */
  setPresence({ userId, online, lastSeenAt }) {
    if (!this.#watchedUserIds.includes(userId)) return;
    const { store } = this.#parts;
    store.set({ presence: withEntry(store.snapshot.presence, userId, { online, lastSeenAt }) });
  }

  /** @param {string[]} userIds */
  keepPresenceOnlyOf(userIds) {
    const { store } = this.#parts;
    const { presence } = store.snapshot;
    const kept = [...presence].filter(([userId]) => userIds.includes(userId));
    if (kept.length < presence.size) store.set({ presence: new Map(kept) });
  }

  /**
   * Returns whether an event may change which of the watched users this user is allowed to see.
   * @param {LoggedEvent} event
   */
  #mayChangeVisibleUsers(event) {
    switch (event.type) {
      case 'conversation.added':
      case 'conversation.removed':
        return this.#watchedUserIds.length > 0;
      case 'block.updated':
      case 'member.removed':
        return this.#watchedUserIds.includes(event.userId);
      case 'member.added':
        return this.#watchedUserIds.includes(event.member.user.id);
      default:
        return false;
    }
  }

  #sendWatch() {
    this.#sendFrame({ type: 'watch', id: WATCH_FRAME_ID, userIds: this.#watchedUserIds });
  }
}
