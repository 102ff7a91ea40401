/** @import { Connection } from './connection.js' */
/** @import { Timing } from './types.js' */

/** @typedef {{offset: number, text: string, done: boolean}} Piece */

/** By default the hub allows a user 100 frames and 100 calls a second, and a piece counts as both. */
const FRAMES_PER_SECOND = 80;
const FRAMES_AT_ONCE = 100;

/** Sends the pieces of all of a client's streams as `append` frames, within one rate. */
export class AppendFrames {
  #connection;
  #timing;
  /** Whether a socket is ready, and has not shown that its hub lacks the frame. */
  #isOpen = false;
  #pausedUntil = 0;
  /** When the last frame was allowed. It lies in the past while there is an unused allowance. */
  #allowedAt = -Infinity;
  #lastId = 0;
  /** @type {Map<string, (isStored: boolean) => void>} By the frame's `id`. */
  #unanswered = new Map();

  /**
   * @param {Connection} connection
   * @param {Timing} timing
   */
  constructor(connection, timing) {
    this.#connection = connection;
    this.#timing = timing;
  }

  get isUsable() {
    return this.#isOpen && performance.now() >= this.#pausedUntil;
  }

  /** Waits until the rate allows one more frame. */
  async takeTurn() {
    if (!this.isUsable) return;
    const now = performance.now();
    const gap = 1000 / FRAMES_PER_SECOND;
    this.#allowedAt = Math.max(this.#allowedAt, now - FRAMES_AT_ONCE * gap) + gap;
    if (this.#allowedAt > now) await new Promise((resolve) => setTimeout(resolve, this.#allowedAt - now));
  }

  /**
   * @param {string} messageId
   * @param {Piece} piece
   * @returns {Promise<boolean>} Whether the hub acknowledged the piece. If not, it may still have been stored.
   */
  send(messageId, piece) {
    if (!this.isUsable) return Promise.resolve(false);
    const id = `append ${++this.#lastId}`;
    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        settle(false);
        this.#connection.probe();
      }, this.#timing.timeout);
      const settle = (/** @type {boolean} */ isStored) => {
        clearTimeout(timer);
        this.#unanswered.delete(id);
        resolve(isStored);
      };
      this.#unanswered.set(id, settle);
      this.#connection.send({ type: 'append', id, messageId, ...piece });
    });
  }

  /** @param {{type: string, id?: string, code?: string, retryAfter?: number}} frame Any `ack` or `error`. */
  receive({ type, id = '', code, retryAfter }) {
    const settle = this.#unanswered.get(id);
    if (!settle) return;
    // This is how a hub of version 0.2.0 or older answers. The next socket may lead to a newer one.
    if (code === 'INVALID_REQUEST') this.#isOpen = false;
    if (retryAfter) this.#pausedUntil = performance.now() + retryAfter * 1000;
    settle(type === 'ack');
  }

  /**
   * Called whenever the connection changes. The last socket's answers will not come any more.
   * @param {boolean} hasSocket
   */
  restart(hasSocket) {
    this.#isOpen = hasSocket;
    for (const settle of [...this.#unanswered.values()]) settle(false);
  }
}
