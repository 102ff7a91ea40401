import { TidingsError, asTidingsError } from '../errors.js';
import { toBytes, wellFormed } from '../text.js';
/** @import { AppendFrames, Piece } from './append-frames.js' */
/** @import { Message } from '../types.js' */

const BODY_BYTES = 64 * 1024;
/** After a failure the unanswered pieces are repeated one by one, so there must not be many. */
const MOST_UNANSWERED = 32;

/**
 * Writes a streamed message. Pieces take effect in order, and those that pile up go out as one. Over a socket a piece
 * does not wait for the answer to the last. One that the socket does not get acknowledged is repeated as a call.
 */
export class TextStream {
  /** @type {TidingsError | null} Why a piece was not written. */
  error = null;
  #frames;
  #post;
  /** The bytes that the hub has. */
  #offset;
  /** The same, with those that are on their way. */
  #sent;
  /** The same again, with those that wait. */
  #length;
  #unsent = '';
  /** The first half of a surrogate pair has no UTF-8, so it waits for the other. */
  #half = '';
  #isFinished = false;
  #written = Promise.resolve();
  /** @type {Promise<void> | undefined} The write that has not begun, which further pieces join. */
  #next;
  #isFull = false;
  /** The pieces that are on their way. */
  #unanswered = 0;
  /** Those of them that need a call. A frame would overtake them. */
  #calls = 0;

  /**
   * @param {Message} message
   * @param {(piece: Piece) => Promise<unknown>} post Repeats its call until it succeeds or fails for good.
   * @param {AppendFrames} [frames]
   */
  constructor(message, post, frames) {
    /** The message as it began. */
    this.message = message;
    this.#frames = frames;
    this.#post = post;
    this.#offset = this.#sent = this.#length = toBytes(message.body ?? '').length;
  }

  /**
   * Need not be awaited: once a piece fails, so does every later one. An empty piece keeps the stream alive.
   * @param {string} text
   * @returns {Promise<void>}
   */
  append(text) {
    if (this.#isFinished) return Promise.reject(finishedError());
    if (this.error || this.#isFull) return this.#written;
    const joined = this.#half + (text ?? '');
    const whole = joined.replace(/[\ud800-\udbff]$/, '');
    this.#half = joined.slice(whole.length);
    // Checked here, so that it does not take the pieces before it down with it.
    this.#length += toBytes(whole).length;
    this.#isFull = this.#length > BODY_BYTES;
    if (this.#isFull) return this.#enqueue(this.#written.then(() => Promise.reject(tooLargeError())));
    this.#unsent += wellFormed(whole);
    return (this.#next ??= this.#enqueue(this.#writeUnsent(this.#written)));
  }

  /**
   * Ends the message, also after a failed piece. It rejects if text is lost that had not failed before this call.
   * @param {string} [text]
   * @returns {Promise<void>}
   */
  finish(text = '') {
    if (this.#isFinished) return Promise.reject(finishedError());
    this.#isFinished = true;
    const finished = this.#end(text, this.error);
    finished.catch(() => {});
    return finished;
  }

  /**
   * @param {string} text
   * @param {TidingsError | null} known
   */
  async #end(text, known) {
    await this.#written.catch(() => {});
    const last = wellFormed((this.error ? '' : this.#half) + text);
    if (this.#offset + toBytes(last).length > BODY_BYTES) this.error = tooLargeError();
    const isAsAsked = this.error === known;
    try {
      await this.#writeLast(isAsAsked ? last : '');
    } catch (error) {
      this.error = asTidingsError(error);
      if (this.error.code === 'STREAM_STOPPED' && isAsAsked && !last) return;
      // The hub may refuse the text and still take the end.
      if (isAsAsked && last) await this.#writeLast('').catch(() => {});
      throw error;
    }
    if (!isAsAsked) throw this.error;
  }

  /** @param {Promise<void>} write It must not settle before the earlier writes have. */
  #enqueue(write) {
    this.#written = write.catch((error) => {
      throw (this.error ??= asTidingsError(error));
    });
    this.#written.catch(() => {});
    return this.#written;
  }

  /** @param {Promise<void>} earlier The writes before this one. */
  async #writeUnsent(earlier) {
    const mayGoAhead = this.#frames?.isUsable && this.#calls === 0 && this.#unanswered < MOST_UNANSWERED;
    if (!mayGoAhead) await earlier;
    await this.#frames?.takeTurn();
    const piece = { offset: this.#sent, text: this.#unsent, done: false };
    this.#sent += toBytes(piece.text).length;
    this.#unsent = '';
    this.#next = undefined;
    await this.#write(piece, earlier);
  }

  /** @param {string} text */
  async #writeLast(text) {
    await this.#frames?.takeTurn();
    await this.#write({ offset: this.#offset, text, done: true });
  }

  /**
   * A piece is repeated as it was. The hub may have stored it, and would refuse one that joins its text to new text.
   * @param {Piece} piece
   * @param {Promise<void>} [earlier]
   */
  async #write(piece, earlier) {
    this.#unanswered++;
    const needsCall = !(await this.#frames?.send(this.message.id, piece));
    if (needsCall) this.#calls++;
    try {
      await earlier;
      if (needsCall) await this.#post(piece);
      this.#offset += toBytes(piece.text).length;
    } finally {
      this.#unanswered--;
      if (needsCall) this.#calls--;
    }
  }
}

const finishedError = () => new TidingsError('OFFSET_MISMATCH', 'this message is finished');
const tooLargeError = () =>
  new TidingsError('TOO_LARGE', `a message holds at most ${BODY_BYTES} bytes`, { status: 413 });
