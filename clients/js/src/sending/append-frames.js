// Sends the pieces of streamed messages over the socket, as `append` frames, and matches the hub's answers to them.
// All of a client's streams share one instance, and so one rate limit. It never retries: when a piece is not
// acknowledged, its stream repeats it as a REST call.

/** @import { Connection } from '../net/connection.js' */
/** @import { Timing } from '../types.js' */

/**
 * @typedef {object} Piece A part of a streamed message's text.
 * @property {number} offset The length of the text before it, in UTF-8 bytes.
 * @property {string} text
 * @property {boolean} done Whether it ends the message.
 */

/** By default the hub allows a user 100 frames and 100 calls a second, and a piece counts as both. */
const FRAMES_PER_SECOND = 80;
const MAX_BURST_FRAMES = 100;

/** Sends `append` frames, and limits their rate with a token bucket. */
export class AppendFrames {
  #connection;
  #timing;
  /** This is true while a socket is ready, unless its hub has turned out not to know the `append` frame. */
  #socketTakesAppends = false;
  /** No frame is sent before this time, because the hub has asked for a pause. */
  #pausedUntil = 0;
  /** This many frames may go out at once. Below zero, it counts those that are waiting for their turn. */
  #allowance = MAX_BURST_FRAMES;
  #refilledAt = 0;
  #lastFrameNumber = 0;
  /** @type {Map<string, (isAcknowledged: boolean) => void>} Maps a frame's id to the function that settles its send. */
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
    return this.#socketTakesAppends && Date.now() >= this.#pausedUntil;
  }

  /** Waits until the rate allows one more frame. */
  async waitForTurn() {
    if (!this.isUsable) return;

    const now = Date.now();
    // The difference is negative if the clock has been set back.
    const elapsedMs = Math.max(0, now - this.#refilledAt);
    const refill = (elapsedMs * FRAMES_PER_SECOND) / 1000;
    this.#allowance = Math.min(MAX_BURST_FRAMES, this.#allowance + refill);
    this.#refilledAt = now;

    this.#allowance -= 1;
    const waitMs = (-this.#allowance * 1000) / FRAMES_PER_SECOND;
    if (waitMs > 0) await new Promise((resolve) => setTimeout(resolve, waitMs));
  }

  /**
   * Sends a piece, and resolves with whether the hub acknowledged it. If not, the hub may still have stored it.
   * @param {string} messageId
   * @param {Piece} piece
   * @returns {Promise<boolean>}
   */
  send(messageId, piece) {
    if (!this.isUsable) return Promise.resolve(false);
    this.#lastFrameNumber++;
    const id = `append ${this.#lastFrameNumber}`;

    return new Promise((resolve) => {
      const timer = setTimeout(() => {
        settle(false);
        this.#connection.probe();
      }, this.#timing.timeout);
      const settle = (/** @type {boolean} */ isAcknowledged) => {
        clearTimeout(timer);
        this.#unanswered.delete(id);
        resolve(isAcknowledged);
      };

      this.#unanswered.set(id, settle);
      this.#connection.send({ type: 'append', id, messageId, ...piece });
    });
  }

  /**
   * Handles an `ack` or `error` frame. One that answers no piece is ignored.
   * @param {{type: string, id?: string, code?: string, retryAfter?: number}} frame
   */
  receive({ type, id = '', code, retryAfter }) {
    const settle = this.#unanswered.get(id);
    if (!settle) return;

    // A hub of version 0.2.0 or older does not know the frame, and answers so. The next socket may lead to a newer one.
    if (code === 'INVALID_REQUEST') this.#socketTakesAppends = false;
    if (retryAfter) this.#pausedUntil = Date.now() + retryAfter * 1000;
    settle(type === 'ack');
  }

  /**
   * Gives up on the unanswered frames, since the last socket's answers will not come any more.
   * @param {boolean} hasSocket
   */
  handleConnectionChange(hasSocket) {
    this.#socketTakesAppends = hasSocket;
    for (const settle of [...this.#unanswered.values()]) settle(false);
  }
}
