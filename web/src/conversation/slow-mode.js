// In slow mode, a plain member must wait some seconds between messages. This file estimates how much of that wait is
// left, for the composer's countdown. The hub enforces the rule, and a send that comes too early waits its turn.

/** @import { ReadableConversation, Session } from '../session/session.js' */

const NEVER_SENT = { key: '', sentAtMs: -Infinity, isStored: false };

export class SlowMode {
  #session;
  /** Describes the user's last message. Its key stays the same when a pending message becomes a stored one. */
  #lastSend = NEVER_SENT;

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
  }

  /** @param {ReadableConversation} conversation */
  millisecondsLeft({ id, slowModeSeconds, me }) {
    const isExempt = me && me.role !== 'member';
    if (!slowModeSeconds || isExempt) return 0;
    this.#updateLastSend(id);
    return Math.max(0, this.#lastSend.sentAtMs + slowModeSeconds * 1000 - Date.now());
  }

  /** @param {string} conversationId */
  #updateLastSend(conversationId) {
    const { snapshot, myId } = this.#session;
    const pending = snapshot.pending.get(conversationId)?.findLast(({ error }) => !error);
    const timeline = snapshot.timelines.get(conversationId);
    // While the store lacks the newest messages, what was learnt earlier is the best that is known.
    const hasNewest = timeline?.loaded && !timeline.hasNewer;
    if (!pending && !hasNewest) return;

    const message = pending ?? timeline?.messages.findLast(({ senderId }) => senderId === myId);
    if (!message) {
      // In a busy room, newer messages may have pushed the user's own out of the timeline.
      if (!this.#lastSend.isStored) this.#lastSend = NEVER_SENT;
      return;
    }

    const key = message.clientId ?? message.createdAt;
    const isStored = !pending || pending.state === 'sent';
    // This device's clock may be behind the hub's, which would put the message in the future.
    const estimateMs = Math.min(Date.parse(message.createdAt), Date.now());
    const sentAtMs = key === this.#lastSend.key ? this.#lastSend.sentAtMs : estimateMs;
    this.#lastSend = { key, sentAtMs, isStored };
  }
}
