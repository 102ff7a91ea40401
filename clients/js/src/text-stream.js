import { TidingsError } from './errors.js';
/** @import { Message } from './types.js' */

/** @param {string} text */
const byteLength = (text) => new TextEncoder().encode(text).length;

/** Writes a streamed message. Pieces go out in order, and those that pile up go out as one. */
export class TextStream {
  #post;
  #offset;
  #unsent = '';
  #isFinished = false;
  #written = Promise.resolve();

  /**
   * @param {Message} message
   * @param {(piece: {offset: number, text: string, done: boolean}) => Promise<unknown>} post
   */
  constructor(message, post) {
    /** The message as it began. */
    this.message = message;
    this.#post = post;
    this.#offset = byteLength(message.body ?? '');
  }

  /**
   * Need not be awaited: once a piece fails, so does every later call.
   * @param {string} text
   */
  append(text) {
    return this.#write(text, false);
  }

  /** @param {string} [text] */
  finish(text = '') {
    return this.#write(text, true);
  }

  /**
   * @param {string} text
   * @param {boolean} done
   * @returns {Promise<void>}
   */
  #write(text, done) {
    if (this.#isFinished) return Promise.reject(new TidingsError('OFFSET_MISMATCH', 'this message is finished'));
    this.#isFinished = done;
    this.#unsent += text;
    this.#written = this.#written.then(() => this.#flush(done));
    this.#written.catch(() => {});
    return this.#written;
  }

  /** @param {boolean} done */
  async #flush(done) {
    // Half of a surrogate pair has no UTF-8, so it waits for the other half.
    const text = done ? this.#unsent : this.#unsent.replace(/[\ud800-\udbff]$/, '');
    if (!text && !done) return;
    this.#unsent = this.#unsent.slice(text.length);
    await this.#post({ offset: this.#offset, text, done });
    this.#offset += byteLength(text);
  }
}
