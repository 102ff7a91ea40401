import { claimsOf, haveSameClaims } from './credentials.js';
import { OtherUserError } from '../errors.js';

/**
 * Keeps a client with its first user, to whom the store, the cursor and the unsent messages belong. The hub says who
 * that is, since it need not name users by `sub`.
 */
export class Identity {
  /** @type {string | undefined} Set once the hub has named the user. */
  userId;
  #userOf;
  /** @type {string | undefined} The last token that was accepted. */
  #token;

  /**
   * @param {(token: string) => Promise<string>} userOf Asks the hub whose a token is.
   * @param {string} [token] The client's only token, if it has no token function.
   */
  constructor(userOf, token) {
    this.#userOf = userOf;
    this.#token = token;
  }

  /** The token's `sub`, which is the best guess at the user until the hub has answered. */
  get likelyUserId() {
    return subjectOf(this.#token ?? '');
  }

  /** @param {string} token A new one. It is refused with an `OtherUserError` if it is someone else's. */
  async accept(token) {
    if (!(await this.#isSameUser(token))) throw new OtherUserError();
    this.#token = token;
  }

  /** @param {string} token */
  async #isSameUser(token) {
    if (this.#token === undefined || haveSameClaims(this.#token, token)) return true;
    if (this.userId !== undefined) return (await this.#userOf(token)) === this.userId;
    // The hub has refused every token so far, so it cannot say whose they were.
    return subjectOf(token) === this.likelyUserId;
  }
}

/** @param {string} token */
function subjectOf(token) {
  const { sub } = claimsOf(token);
  // Longer numbers are rounded, and two users could become one.
  return typeof sub === 'string' || Number.isSafeInteger(sub) ? String(sub) : undefined;
}
