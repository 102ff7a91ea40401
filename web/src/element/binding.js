import { handOverDrafts } from '../session/session.js';
import { identify } from './identify.js';
import { certainConnectionOf, connect, connectionsOf, predates, release, tellWatchers } from './connection-pool.js';
import { isSame, keyOf, moment, usesTokens } from './credentials.js';
/** @import { TidingsClient } from '../session/client.js' */
/** @import { Connection } from './connection.js' */
/** @import { Credentials } from './credentials.js' */

/** For this long a check leaves the screen standing still, so that a renewal does not flicker. */
const GRACE_MS = 500;
/** After this long a check is given up, and with it the old user's connection. */
const CHECK_MS = 10_000;

/**
 * @typedef {object} Check The wait to learn whose an element's token is. Later tokens do not prolong it.
 * @property {boolean} isSlow Whether the grace is over.
 * @property {AbortController} attempt For the latest credentials.
 * @property {Set<string>} earlierSends The `clientId`s that were pending before.
 * @property {() => void} finish
 */

/** One element's hold on a connection. It takes a connection only if that is known to be its own user's. */
export class Holder {
  /** @type {Connection | undefined} */
  connection;
  /** @type {Connection | undefined} Whose user a sign-out is for. It stays when the element leaves the page. */
  lastConnection;
  /** @type {Credentials} */
  #credentials = { since: 0 };
  /** @type {Check | undefined} */
  #check;
  /** The moment at which the element itself signed out, or 0. */
  #signedOutAt = 0;
  /** @type {Connection | undefined} The connection that a failed check ended. Its drafts wait for its user. */
  #interrupted;

  /** Nothing while the old user's chat must not be shown. */
  get client() {
    return this.#check?.isSlow ? undefined : this.connection?.client;
  }

  get isChecking() {
    return !!this.#check;
  }

  get isSignedOut() {
    return !this.#check && (this.#signedOutAt > 0 || this.connection?.ending === 'signed out');
  }

  /** The moment at which it signed out or its connection ended, or 0. */
  get endedAt() {
    return this.#signedOutAt || (this.connection?.endedAt ?? 0);
  }

  /** Whether there has been nothing to show for so long that the user must be told. */
  get isWaiting() {
    return !!this.#check?.isSlow;
  }

  /** @param {Credentials} credentials Without a source, if the element has none or is not in the page. */
  follow(credentials) {
    if (!isSame(keyOf(credentials), keyOf(this.#credentials))) return this.#start(credentials);
    if (this.#check || !this.endedAt) return;
    const renewed = { ...credentials, since: this.endedAt };
    const isSuperseded = !this.#signedOutAt && this.connection?.ending === 'superseded';
    // Another element's failed check may have ended it, and then its user may return.
    if (isSuperseded && this.connection?.userId) this.#interrupted = this.connection;
    // After a sign-out, it waits until another element has signed the next user in.
    if (isSuperseded || certainConnectionOf(renewed)) this.#start(renewed);
  }

  /** Gives up any check, since the element may sign out before it has a connection. */
  markSignedOut() {
    this.#finishCheck();
    this.#signedOutAt = moment();
    this.#interrupted = undefined;
  }

  /** @param {Credentials} credentials */
  #start(credentials) {
    this.#credentials = credentials;
    this.#signedOutAt = 0;
    const certain = certainConnectionOf(credentials);
    const isInDoubt = !certain && usesTokens(credentials) && this.#candidates().length > 0;
    if (isInDoubt) this.#runCheck();
    else if (keyOf(credentials).length === 0) this.#hold(undefined);
    else this.#hold(certain ?? connect(this, credentials));
  }

  /** The connections that it could go on with or join, if the user turns out to be the same. */
  #candidates() {
    const held = this.connection;
    const mayKeep = held?.isOpen && held.usesTokens && held.userId && held.tenant === this.#credentials.tenant;
    return [...(mayKeep ? [held] : []), ...connectionsOf(this.#credentials)];
  }

  async #runCheck() {
    const check = (this.#check ??= this.#beginCheck());
    check.attempt.abort();
    check.attempt = new AbortController();
    const { signal } = check.attempt;
    // Whatever failed here fails again in a connection of its own, which reports it and keeps trying.
    const userId = await identify(this.#credentials, this.#candidates(), signal).catch(() => undefined);
    if (!signal.aborted) this.#conclude(userId);
  }

  /** @returns {Check} */
  #beginCheck() {
    const held = this.connection;
    this.lastConnection = held;
    let resume = () => {};
    held?.pauseUntil(new Promise((resolve) => (resume = () => resolve(undefined))));
    const grace = setTimeout(() => {
      check.isSlow = true;
      tellWatchers();
    }, GRACE_MS);
    const deadline = setTimeout(() => this.#conclude(undefined), CHECK_MS);
    const finish = () => {
      clearTimeout(grace);
      clearTimeout(deadline);
      check.attempt.abort();
      resume();
    };
    const earlierSends = new Set(held && pendingIdsOf(held.client));
    const check = { isSlow: false, attempt: new AbortController(), earlierSends, finish };
    return check;
  }

  /** @param {string | undefined} userId The token's user, or nothing if that could not be learnt. */
  #conclude(userId) {
    const credentials = this.#credentials;
    const isKnown = userId !== undefined;
    if (!isKnown && this.connection?.userId) this.#interrupted = this.connection;
    const same = this.#candidates().find((connection) => isKnown && connection.userId === userId);
    for (const connection of connectionsOf(credentials)) {
      const isOtherUsers = connection.userId !== undefined && connection.userId !== userId;
      // A source that names nobody now no longer vouches for its earlier answers, whichever element got them.
      const isOutdated = isKnown ? isOtherUsers : predates(connection, credentials);
      if (isOutdated) connection.end('superseded');
    }
    this.#hold(same ?? certainConnectionOf(credentials) ?? connect(this, credentials));
    // It may be waiting to try again with a token that had expired.
    if (same?.client.getSnapshot().connection.error) same.client.wake();
  }

  /** @param {Connection | undefined} connection */
  #hold(connection) {
    const held = this.connection;
    this.connection = connection;
    // A visitor who is a guest once the token is gone must not keep the user from being signed out.
    if (connection && !(connection.isGuest && this.lastConnection?.usesTokens)) this.lastConnection = connection;
    connection?.holders.set(this, this.#credentials);
    if (held && held !== connection) {
      this.#discardDoubtfulSends(held);
      release(this, held);
    }
    this.#finishCheck();
    if (this.#interrupted) connection?.identified.then(() => this.#returnDrafts(connection));
    tellWatchers();
  }

  /** @param {Connection} connection One that has learnt its user, or has ended before that. */
  #returnDrafts({ client, tenant, userId, ending }) {
    const old = this.#interrupted;
    if (!old || (userId === undefined && ending !== 'signed out')) return;
    this.#interrupted = undefined;
    if (!ending && old.userId === userId && old.tenant === tenant) handOverDrafts(old.client, client);
  }

  /**
   * What the app sent during a check may be the next user's, and must not wait in storage as the last one's.
   * @param {Connection} held
   */
  #discardDoubtfulSends({ client, holders }) {
    const earlier = this.#check?.earlierSends;
    if (!earlier || holders.size > 1) return;
    for (const clientId of pendingIdsOf(client)) if (!earlier.has(clientId)) client.discardSend(clientId);
  }

  #finishCheck() {
    this.#check?.finish();
    this.#check = undefined;
  }
}

/** @param {TidingsClient} client */
const pendingIdsOf = (client) => [...client.getSnapshot().pending.values()].flat().map(({ clientId }) => clientId);
