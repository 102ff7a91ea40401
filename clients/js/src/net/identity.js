// A client's cached data and unsent messages belong to one user, so the client must never switch users. The app's token
// function may start to answer for someone else, such as after a sign-in in another tab, so each new token is checked
// here. The hub (the Tidings server) decides which user a token belongs to, since it need not go by the `sub` claim.

import { claimsOf, haveSameClaims } from './credentials.js';
import { OtherUserError } from '../errors.js';

/** Knows a client's user, and accepts only that user's tokens. */
export class Identity {
  /** @type {string | undefined} The client sets this once the hub has named the user. */
  userId;
  #fetchUserId;
  /** @type {string | undefined} */
  #lastAcceptedToken;

  /**
   * @param {(token: string) => Promise<string>} fetchUserId Asks the hub which user a token belongs to.
   * @param {string} [fixedToken] The client's only token, if it has no token function.
   */
  constructor(fetchUserId, fixedToken) {
    this.#fetchUserId = fetchUserId;
    this.#lastAcceptedToken = fixedToken;
  }

  /** Returns the token's `sub`, which is the best guess at the user until the hub has answered. */
  get likelyUserId() {
    return subjectOf(this.#lastAcceptedToken ?? '');
  }

  /**
   * Accepts a new token, or rejects with an `OtherUserError` if it is someone else's.
   * @param {string} token
   */
  async accept(token) {
    const isSameUser = await this.#isSameUser(token);
    if (!isSameUser) throw new OtherUserError();
    this.#lastAcceptedToken = token;
  }

  /** @param {string} token */
  async #isSameUser(token) {
    const lastToken = this.#lastAcceptedToken;
    // Two tokens of one sign-in differ only in their times and ids, which this comparison ignores.
    if (lastToken === undefined || haveSameClaims(lastToken, token)) return true;

    // If the hub has refused every token so far, only `sub` is left to compare. Two tokens without a usable `sub` pass,
    // or such a client could never replace a first token that had expired. It has loaded no data yet.
    if (this.userId === undefined) return subjectOf(token) === this.likelyUserId;

    const tokenUserId = await this.#fetchUserId(token);
    return tokenUserId === this.userId;
  }
}

/** @param {string} token */
function subjectOf(token) {
  const { sub } = claimsOf(token);
  // A number beyond the safe integers has been rounded, so two users could end up with the same one.
  const isExact = typeof sub === 'string' || Number.isSafeInteger(sub);
  return isExact ? String(sub) : undefined;
}
