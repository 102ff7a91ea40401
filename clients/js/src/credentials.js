import { TidingsError } from './errors.js';
/** @import { Options } from './types.js' */

/** Holds the token, and asks the app for another, once at a time. */
export class Credentials {
  #options;
  #timeout;
  /** @type {string | undefined} */
  #token;
  /** @type {Promise<string> | undefined} */
  #asking;
  /** @type {string | undefined} */
  #subject;

  /**
   * @param {Options} options
   * @param {number} timeout
   */
  constructor(options, timeout) {
    if (!options.token === !options.guest) throw new TypeError('give either `token` or `guest`');
    this.#options = options;
    this.#timeout = timeout;
    this.canRenew = typeof options.token === 'function';
  }

  /** @returns {Promise<string | undefined>} */
  async token() {
    const source = this.#options.token;
    if (typeof source !== 'function') return source;
    return this.#token ?? (this.#asking ??= this.#ask(source).finally(() => (this.#asking = undefined)));
  }

  /** @param {string | undefined} token One that the hub refused, or soon will. */
  discard(token) {
    if (this.#token === token) this.#token = undefined;
  }

  /** @param {string | undefined} token */
  headers(token) {
    const { tenant, guest } = this.#options;
    return {
      ...(tenant && { 'X-Public-Key': tenant }),
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(guest && { 'X-Device-Id': guest.deviceId, 'X-User-Id': guest.userId, 'X-Platform': guest.platform }),
    };
  }

  /** @param {string | undefined} token */
  connectFields(token) {
    return { token, publicKey: this.#options.tenant, ...this.#options.guest };
  }

  /** @param {() => string | Promise<string>} source */
  async #ask(source) {
    let timer;
    /** @type {Promise<never>} */
    const late = new Promise((_, reject) => (timer = setTimeout(reject, this.#timeout, new Error('it took too long'))));
    let token;
    try {
      token = await Promise.race([source(), late]);
      if (typeof token !== 'string' || !token) throw new TypeError('it gave no string');
    } catch (cause) {
      throw new TidingsError('TOKEN_UNAVAILABLE', `the token function failed: ${cause}`, { cause });
    } finally {
      clearTimeout(timer);
    }
    // The store, the cursor and the unsent messages all belong to the first user.
    const subject = claimsOf(token).sub?.toString();
    if (subject !== undefined && subject !== (this.#subject ??= subject)) {
      throw new TidingsError('FORBIDDEN', 'the new token is for another user, who needs a client of their own');
    }
    return (this.#token = token);
  }
}

/**
 * Reads a JWT without checking it, which is the hub's job.
 * @param {string} token
 * @returns {{sub?: string | number, exp?: number}}
 */
export function claimsOf(token) {
  try {
    const bytes = atob(token.split('.')[1].replaceAll('-', '+').replaceAll('_', '/'));
    return JSON.parse(new TextDecoder().decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)))) ?? {};
  } catch {
    return {};
  }
}
