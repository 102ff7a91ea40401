/** @import { Connection } from '../net/connection.js' */
/** @import { Timing } from '../types.js' */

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
  /** How many frames may go now. Below zero, it counts those that wait for their turn. */
  #allowance = FRAMES_AT_ONCE;
  #countedAt = 0;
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
    return this.#isOpen && Date.now() >= this.#pausedUntil;
  }

  /** Waits until the rate allows one more frame. */
  async takeTurn() {
    if (!this.isUsable) return;
    const now = Date.now();
    // The clock may have been set back.
    const earned = (Math.max(0, now - this.#countedAt) * FRAMES_PER_SECOND) / 1000;
    this.#allowance = Math.min(FRAMES_AT_ONCE, this.#allowance + earned) - 1;
    this.#countedAt = now;
    const wait = (-this.#allowance * 1000) / FRAMES_PER_SECOND;
    if (wait > 0) await new Promise((resolve) => setTimeout(resolve, wait));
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
    if (retryAfter) this.#pausedUntil = Date.now() + retryAfter * 1000;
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
