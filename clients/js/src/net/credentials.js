// Supplies what a client signs in with, as headers for REST calls and as fields for a socket's `connect` frame. That
// is a fixed token, a token from the app's token function, or a guest's identity. This file also reads a JWT's claims.

import { TidingsError } from '../errors.js';
import { guestFingerprint, guestHeaders, normalizeGuest } from './guest.js';
import { fromBase64Url, fromUtf8, percentEncode, toByteString } from '../text.js';
/** @import { Options } from '../types.js' */

/** Two tokens of one sign-in differ only in these claims. */
const PER_TOKEN_CLAIMS = ['iat', 'nbf', 'exp', 'jti'];

/** Caches the token, and asks the app for another when needed. Callers that need one at once share a single request. */
export class Credentials {
  #options;
  #timeoutMs;
  #approve;
  /** @type {string | undefined} */
  #token;
  /** @type {Promise<string> | undefined} */
  #tokenRequest;

  /**
   * @param {Options} options
   * @param {number} timeoutMs How long the token function may take.
   * @param {(token: string) => Promise<void>} [approve] Sees each token of the token function before it is used, and
   *   rejects to refuse it.
   */
  constructor(options, timeoutMs, approve) {
    const hasToken = Boolean(options.token);
    const hasGuest = Boolean(options.guest);
    if (hasToken === hasGuest) throw new TypeError('give either `token` or `guest`');

    this.#options = { ...options, guest: options.guest && normalizeGuest(options.guest) };
    this.#timeoutMs = timeoutMs;
    this.#approve = approve;
    this.canRenew = typeof options.token === 'function';
  }

  /**
   * Returns the token to use, or undefined for a guest.
   * @returns {Promise<string | undefined>}
   */
  async token() {
    const tokenOption = this.#options.token;
    if (typeof tokenOption !== 'function') return tokenOption?.trim();
    if (this.#token !== undefined) return this.#token;

    this.#tokenRequest ??= this.#requestToken(tokenOption).finally(() => {
      this.#tokenRequest = undefined;
    });
    return this.#tokenRequest;
  }

  /**
   * Identifies the client's user if the options name one: a guest, or the user that a backend acts as. It is undefined
   * for a user's token, since only the hub can tell whose a token is.
   */
  get owner() {
    const { guest, actAs } = this.#options;
    return guest ? guestFingerprint(guest) : actAs;
  }

  /**
   * Forgets a token that the hub has refused, or soon will, unless a newer one has already replaced it.
   * @param {string | undefined} token
   */
  discard(token) {
    if (this.#token === token) this.#token = undefined;
  }

  /** @param {string | undefined} token */
  headers(token) {
    const { tenant, guest, actAs } = this.#options;
    return {
      ...(tenant && { 'X-Public-Key': toByteString(tenant) }),
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(actAs !== undefined && { 'X-Act-As': percentEncode(actAs) }),
      ...(guest && guestHeaders(guest)),
    };
  }

  /** @param {string | undefined} token */
  connectFields(token) {
    return { token, publicKey: this.#options.tenant, ...this.#options.guest };
  }

  /** @param {() => string | Promise<string>} tokenFunction */
  async #requestToken(tokenFunction) {
    let timer;
    /** @type {Promise<never>} */
    const timeout = new Promise((_, reject) => {
      timer = setTimeout(reject, this.#timeoutMs, new Error('it took too long'));
    });

    let token;
    try {
      const answer = await Promise.race([tokenFunction(), timeout]);
      // An answer read as text often ends in a line break, which a header drops and a socket's frame would keep.
      token = typeof answer === 'string' ? answer.trim() : '';
      if (!token) throw new TypeError('it gave no string');
    } catch (cause) {
      throw new TidingsError('TOKEN_UNAVAILABLE', `cannot get a token: ${cause}`, { cause });
    } finally {
      clearTimeout(timer);
    }

    await this.#approve?.(token);
    this.#token = token;
    return token;
  }
}

/**
 * Reads a JWT's claims without verifying them, which is the hub's job. A token that is no JWT has no claims.
 * @param {string} token
 * @returns {{sub?: string | number, exp?: number}}
 */
export function claimsOf(token) {
  try {
    const payload = token.split('.')[1];
    const json = fromUtf8(fromBase64Url(payload));
    return JSON.parse(json) ?? {};
  } catch {
    return {};
  }
}

/**
 * Returns whether two tokens differ at most in their times and ids. They then name the same user, whichever claim the
 * hub reads the user from.
 * @param {string} first
 * @param {string} second
 */
export function haveSameClaims(first, second) {
  if (first === second) return true;
  const claims = lastingClaimsOf(first);
  return claims.length > 0 && JSON.stringify(claims) === JSON.stringify(lastingClaimsOf(second));
}

/** @param {string} token */
function lastingClaimsOf(token) {
  return Object.entries(claimsOf(token)).filter(([name]) => !PER_TOKEN_CLAIMS.includes(name));
}
