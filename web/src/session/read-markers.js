// Writes the user's read markers to the hub. In a busy conversation a marker moves with each message, so it is written
// at most once a second. One that is waiting goes out at once when the tab is hidden or closed, or the chat is removed.

/** @import { Session } from './session.js' */

const PAUSE_MS = 1000;

/** Holds each marker until the hub has stored or refused it, even if its conversation is no longer on the screen. */
export class ReadMarkers {
  #session;
  /** @type {Map<string, number>} Maps a conversation's id to the `seq` that is still to be written. */
  #waitingSeqs = new Map();
  /** @type {Map<string, Promise<void>>} Maps a conversation's id to its last write, until the pause after that ends. */
  #recentWrites = new Map();
  #lifetime = new AbortController();

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;

    const { signal } = this.#lifetime;
    const flushIfHidden = () => {
      if (document.visibilityState === 'hidden') this.flushAll();
    };
    document.addEventListener('visibilitychange', flushIfHidden, { signal });
    window.addEventListener('pagehide', () => this.flushAll(), { signal });
  }

  /**
   * Marks a conversation as read up to `seq`, now or after the pause.
   * @param {string} conversationId
   * @param {number} seq
   */
  advance(conversationId, seq) {
    this.#keep(conversationId, seq);
    this.#writeIfDue(conversationId);
  }

  /** Writes the markers that have waited because the client was offline or the session was paused. */
  resume() {
    for (const conversationId of [...this.#waitingSeqs.keys()]) this.#writeIfDue(conversationId);
  }

  /**
   * Writes a conversation's waiting marker now, and resolves once no write of it is under way.
   * @param {string} conversationId
   */
  async flush(conversationId) {
    await this.#recentWrites.get(conversationId);
    await this.#write(conversationId);
  }

  flushAll() {
    for (const conversationId of [...this.#waitingSeqs.keys()]) this.#write(conversationId);
  }

  dispose() {
    this.flushAll();
    this.#lifetime.abort();
  }

  /**
   * @param {string} conversationId
   * @param {number} seq
   */
  #keep(conversationId, seq) {
    const waitingSeq = this.#waitingSeqs.get(conversationId) ?? 0;
    this.#waitingSeqs.set(conversationId, Math.max(waitingSeq, seq));
  }

  /** @param {string} conversationId */
  async #writeIfDue(conversationId) {
    const { isOnline, isPaused } = this.#session;
    const mayWrite = isOnline && !isPaused && !this.#lifetime.signal.aborted;
    if (!mayWrite || this.#recentWrites.has(conversationId) || !this.#waitingSeqs.has(conversationId)) return;

    const write = this.#write(conversationId);
    this.#recentWrites.set(conversationId, write);
    await write;
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
    this.#recentWrites.delete(conversationId);
    this.#writeIfDue(conversationId);
  }

  /**
   * Writes a waiting marker. If nothing stays unread, it also dismisses the conversation's notification.
   * @param {string} conversationId
   */
  async #write(conversationId) {
    const seq = this.#waitingSeqs.get(conversationId);
    if (seq === undefined) return;
    this.#waitingSeqs.delete(conversationId);

    const { client, layout } = this.#session;
    try {
      const { count: unreadCount } = await client.markRead(conversationId, seq, { keepalive: true });
      if (unreadCount === 0) await layout.notifier?.dismissFor(conversationId);
    } catch (error) {
      const { retryable, code } = /** @type {{retryable?: boolean, code?: string}} */ (error);
      if (retryable || code === 'UNAUTHENTICATED') this.#keep(conversationId, seq);
    }
  }
}
