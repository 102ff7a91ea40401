/** @import { Conversation } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** How long slow mode still keeps the user from sending. The hub has the last word, and a send waits for it. */
export class SlowMode {
  #session;
  #last = { key: '', at: -Infinity };

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
  }

  /** @param {Conversation} conversation */
  millisecondsLeft({ id, slowModeSeconds, me }) {
    if (!slowModeSeconds || me.role !== 'member') return 0;
    const { snapshot, myId } = this.#session;
    const stretch = snapshot.timelines.get(id);
    const pending = snapshot.pending.get(id)?.findLast(({ error }) => !error);
    if (pending || (stretch?.loaded && !stretch.hasNewer)) {
      const sent = pending ?? stretch?.messages.findLast(({ senderId }) => senderId === myId);
      const key = sent ? (sent.clientId ?? sent.createdAt) : '';
      // This clock may be behind the hub's.
      const at = sent ? Math.min(Date.parse(sent.createdAt), Date.now()) : -Infinity;
      if (key !== this.#last.key) this.#last = { key, at };
    }
    return Math.max(0, this.#last.at + slowModeSeconds * 1000 - Date.now());
  }
}
