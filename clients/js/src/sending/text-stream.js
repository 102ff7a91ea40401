// Writes a streamed message, whose text reaches the hub in pieces, such as a language model's answer. Each piece states
// its offset in UTF-8 bytes, so the hub can recognise a repeat and refuse a gap. Over a socket, pieces go out as frames
// without waiting for each other's answers. A piece that the socket does not get acknowledged is sent as a REST call.

import { TidingsError, asTidingsError } from '../errors.js';
import { utf8Length, wellFormed } from '../text.js';
/** @import { AppendFrames, Piece } from './append-frames.js' */
/** @import { Message } from '../types.js' */

/** This is the hub's limit on a message's text. */
const MAX_BODY_BYTES = 64 * 1024;
/** After a failure the pieces in flight are repeated one by one, so there must not be many. */
const MAX_PIECES_IN_FLIGHT = 32;
const TRAILING_HIGH_SURROGATE = /[\ud800-\udbff]$/;

/** A message that is being streamed. Its pieces take effect in order, and text that piles up goes out as one piece. */
export class TextStream {
  /** @type {TidingsError | null} Says why a piece was not written, once one has failed. */
  error = null;
  #frames;
  #post;
  /** Counts the bytes that the hub has confirmed. */
  #confirmedBytes;
  /** Counts the confirmed bytes, and those in flight. */
  #sentBytes;
  /** Counts all bytes that were appended, whether they have been sent or not. */
  #appendedBytes;
  #unsentText = '';
  /** Holds the first half of a surrogate pair until the second is appended, since it has no UTF-8 by itself. */
  #heldSurrogate = '';
  #isFinished = false;
  #isTooLarge = false;
  /** Settles once every write so far has, and rejects if any has failed. */
  #allWrites = Promise.resolve();
  /** @type {Promise<void> | undefined} This write has not taken `#unsentText` yet, so further text joins it. */
  #nextWrite;
  #piecesInFlight = 0;
  /** Counts the pieces in flight that need a REST call. A later frame would overtake them, and so has to wait. */
  #piecesNeedingCall = 0;

  /**
   * @param {Message} message
   * @param {(piece: Piece) => Promise<unknown>} post Sends a piece by REST, until that succeeds or fails for good.
   * @param {AppendFrames} [frames] Sends a piece over the socket.
   */
  constructor(message, post, frames) {
    /** This is the message as it began, without the appended text. */
    this.message = message;
    this.#frames = frames;
    this.#post = post;

    const initialBytes = utf8Length(message.body ?? '');
    this.#confirmedBytes = initialBytes;
    this.#sentBytes = initialBytes;
    this.#appendedBytes = initialBytes;
  }

  /**
   * Adds text to the message. The promise need not be awaited: once a piece fails, so does every later one. Empty text
   * keeps the hub from ending an idle stream.
   * @param {string} text
   * @returns {Promise<void>}
   */
  append(text) {
    if (this.#isFinished) return Promise.reject(finishedError());
    if (this.error || this.#isTooLarge) return this.#allWrites;

    const joined = this.#heldSurrogate + (text ?? '');
    const sendable = joined.replace(TRAILING_HIGH_SURROGATE, '');
    this.#heldSurrogate = joined.slice(sendable.length);

    // The hub would refuse a whole piece, with the earlier text that has piled up in it, so the size is checked here.
    this.#appendedBytes += utf8Length(sendable);
    this.#isTooLarge = this.#appendedBytes > MAX_BODY_BYTES;
    if (this.#isTooLarge) {
      const failure = this.#allWrites.then(() => Promise.reject(tooLargeError()));
      return this.#trackWrite(failure);
    }

    this.#unsentText += wellFormed(sendable);
    this.#nextWrite ??= this.#trackWrite(this.#writeUnsentText(this.#allWrites));
    return this.#nextWrite;
  }

  /**
   * Ends the message, even after a piece has failed. It rejects if text is lost, unless that failure was already in
   * `error` before this call.
   * @param {string} [text] The last text to add.
   * @returns {Promise<void>}
   */
  finish(text = '') {
    if (this.#isFinished) return Promise.reject(finishedError());
    this.#isFinished = true;

    const finished = this.#end(text, this.error);
    // The caller need not await this, so its failure must not count as unhandled.
    finished.catch(() => {});
    return finished;
  }

  /**
   * @param {string} text
   * @param {TidingsError | null} knownError The error that the app could already see when it called `finish`.
   */
  async #end(text, knownError) {
    await this.#allWrites.catch(() => {});
    const heldSurrogate = this.error ? '' : this.#heldSurrogate;
    const wantedText = wellFormed(heldSurrogate + text);
    if (this.#confirmedBytes + utf8Length(wantedText) > MAX_BODY_BYTES) this.error = tooLargeError();

    // After a failure that the app did not know of, the message ends without the last text.
    const hasNewError = this.error !== knownError;
    const lastText = hasNewError ? '' : wantedText;
    try {
      await this.#writeLastPiece(lastText);
    } catch (error) {
      this.error = asTidingsError(error);
      // A reader has ended the message first, and no further text is lost by that.
      if (this.error.code === 'STREAM_STOPPED' && !hasNewError && !lastText) return;
      // The hub may have refused only the text, and still accept the end.
      if (lastText) await this.#writeLastPiece('').catch(() => {});
      throw error;
    }
    if (hasNewError) throw this.error;
  }

  /**
   * Makes a write the latest one, and notes its failure in `error`.
   * @param {Promise<void>} write It must not settle before the earlier writes have.
   */
  #trackWrite(write) {
    this.#allWrites = write.catch((error) => {
      this.error ??= asTidingsError(error);
      throw this.error;
    });
    this.#allWrites.catch(() => {});
    return this.#allWrites;
  }

  /** @param {Promise<void>} earlierWrites */
  async #writeUnsentText(earlierWrites) {
    const maySendAhead =
      this.#frames?.isUsable && this.#piecesNeedingCall === 0 && this.#piecesInFlight < MAX_PIECES_IN_FLIGHT;
    if (!maySendAhead) await earlierWrites;
    await this.#frames?.waitForTurn();

    const piece = { offset: this.#sentBytes, text: this.#unsentText, done: false };
    this.#sentBytes += utf8Length(piece.text);
    this.#unsentText = '';
    this.#nextWrite = undefined;
    await this.#writePiece(piece, earlierWrites);
  }

  /** @param {string} text */
  async #writeLastPiece(text) {
    await this.#frames?.waitForTurn();
    await this.#writePiece({ offset: this.#confirmedBytes, text, done: true });
  }

  /**
   * Sends a piece as a frame, and by REST if that is not acknowledged. It is repeated unchanged, because the hub may
   * have stored it, and would then refuse a piece that joins its text to new text.
   * @param {Piece} piece
   * @param {Promise<void>} [earlierWrites]
   */
  async #writePiece(piece, earlierWrites) {
    this.#piecesInFlight++;
    const isAcknowledged = await this.#frames?.send(this.message.id, piece);
    if (!isAcknowledged) this.#piecesNeedingCall++;

    try {
      await earlierWrites;
      if (!isAcknowledged) await this.#post(piece);
      this.#confirmedBytes += utf8Length(piece.text);
    } finally {
      this.#piecesInFlight--;
      if (!isAcknowledged) this.#piecesNeedingCall--;
    }
  }
}

const finishedError = () => new TidingsError('OFFSET_MISMATCH', 'this message is finished');
const tooLargeError = () =>
  new TidingsError('TOO_LARGE', `a message holds at most ${MAX_BODY_BYTES} bytes`, { status: 413 });
