import { TidingsError } from '../errors.js';
import { guestFingerprint, guestHeaders, normalGuest } from './guest.js';
import { fromBase64Url, fromUtf8, percentEncode, toBytes } from '../text.js';
/** @import { Options } from '../types.js' */

/** The claims in which two tokens of one sign-in differ. */
const PER_TOKEN_CLAIMS = ['iat', 'nbf', 'exp', 'jti'];

/** Holds the token, and asks the app for another, once at a time. */
export class Credentials {
  #options;
  #timeout;
  #approve;
  /** @type {string | undefined} */
  #token;
  /** @type {Promise<string> | undefined} */
  #asking;

  /**
   * @param {Options} options
   * @param {number} timeout
   * @param {(token: string) => Promise<void>} [approve] Sees each token of the token function first, and may refuse it.
   */
  constructor(options, timeout, approve) {
    if (!options.token === !options.guest) throw new TypeError('give either `token` or `guest`');
    this.#options = { ...options, guest: options.guest && normalGuest(options.guest) };
    this.#timeout = timeout;
    this.#approve = approve;
    this.canRenew = typeof options.token === 'function';
  }

  /** @returns {Promise<string | undefined>} */
  async token() {
    const source = this.#options.token;
    if (typeof source !== 'function') return source?.trim();
    return this.#token ?? (this.#asking ??= this.#ask(source).finally(() => (this.#asking = undefined)));
  }

  /** Whose client this is, where the options say so. Only the hub can tell whose a token is. */
  get owner() {
    const { guest, actAs } = this.#options;
    return guest ? guestFingerprint(guest) : actAs;
  }

  /** @param {string | undefined} token One that the hub refused, or soon will. */
  discard(token) {
    if (this.#token === token) this.#token = undefined;
  }

  /** @param {string | undefined} token */
  headers(token) {
    const { tenant, guest, actAs } = this.#options;
    return {
      ...(tenant && { 'X-Public-Key': toBytes(tenant) }),
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(actAs !== undefined && { 'X-Act-As': percentEncode(actAs) }),
      ...(guest && guestHeaders(guest)),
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
      // An answer read as text often ends in a line break, which a header drops and a socket's frame would keep.
      token = typeof token === 'string' && token.trim();
      if (!token) throw new TypeError('it gave no string');
    } catch (cause) {
      throw new TidingsError('TOKEN_UNAVAILABLE', `cannot get a token: ${cause}`, { cause });
    } finally {
      clearTimeout(timer);
    }
    await this.#approve?.(token);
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
    return JSON.parse(fromUtf8(fromBase64Url(token.split('.')[1]))) ?? {};
  } catch {
    return {};
  }
}

/**
 * Whether two tokens differ only in their times and ids. They then name one user, by whichever claim the hub reads.
 * @param {string} one
 * @param {string} other
 */
export function haveSameClaims(one, other) {
  /** @param {string} token */
  const lasting = (token) => Object.entries(claimsOf(token)).filter(([name]) => !PER_TOKEN_CLAIMS.includes(name));
  const claims = lasting(one);
  return one === other || (claims.length > 0 && JSON.stringify(claims) === JSON.stringify(lasting(other)));
}
