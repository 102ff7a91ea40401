// Picks the connection that one element uses, so that the element never shows one user's chat to another.
// When new credentials may or may not belong to the user of an open connection, the binding runs an identity check: it
// pauses its connection, asks the hub whose the token is, and then keeps that connection, joins one or opens a new one.
// A "tick" is a number from `nextTick`, which orders the events of this page.

import { handOverDrafts } from '../session/drafts.js';
import {
  connect,
  connectionsWithSource,
  findCertainConnection,
  mayBeEarlierUsers,
  notifyPoolListeners,
  release,
} from './connection-pool.js';
import { NO_CREDENTIALS, hasSource, haveSameSource, nextTick, usesTokens } from './credentials.js';
import { identify } from './identify.js';
/** @import { TidingsClient } from '../session/client.js' */
/** @import { Connection } from './connection.js' */
/** @import { Credentials } from './credentials.js' */

/** A check leaves the chat on the screen for this long, so that renewing a token does not flicker. */
const SLOW_CHECK_MS = 500;
/** A check is given up after this long, and with it the old user's connection. */
const CHECK_TIMEOUT_MS = 10_000;

/**
 * @typedef {object} IdentityCheck The wait to learn whose an element's token is. Later tokens do not prolong it.
 * @property {boolean} isSlow Is true once `SLOW_CHECK_MS` have passed.
 * @property {AbortController} attempt Aborts the request about the latest credentials.
 * @property {Set<string>} earlierSends Holds the `clientId` of each send that was pending before the check.
 * @property {() => void} finish Stops the timers and the request, and lets the paused connection go on.
 */

/** One element's link to a connection. It takes a connection only if that is known to be its own user's. */
export class ConnectionBinding {
  /** @type {Connection | undefined} */
  connection;
  /** @type {Connection | undefined} A sign-out is for this one's user. It stays when the element leaves the page. */
  lastConnection;
  #credentials = NO_CREDENTIALS;
  /** @type {IdentityCheck | undefined} */
  #check;
  /** Holds the tick at which the element itself signed out, or 0. */
  #signedOutTick = 0;
  /** @type {Connection | undefined} A failed check ended this connection. Its drafts wait for its user to return. */
  #interrupted;

  /** Returns the client, except during a slow check, when the old user's chat must not be shown. */
  get client() {
    return this.isCheckSlow ? undefined : this.connection?.client;
  }

  get isChecking() {
    return !!this.#check;
  }

  get isCheckSlow() {
    return !!this.#check?.isSlow;
  }

  get isSignedOut() {
    return !this.#check && (this.#signedOutTick > 0 || this.connection?.endReason === 'signed out');
  }

  /** Returns the tick at which the element signed out or its connection ended, or 0 if neither has happened. */
  get endedTick() {
    return this.#signedOutTick || (this.connection?.endedTick ?? 0);
  }

  /**
   * The element calls this at each update. It passes `NO_CREDENTIALS` while it is not in the page.
   * @param {Credentials} credentials
   */
  setCredentials(credentials) {
    if (!haveSameSource(credentials, this.#credentials)) this.#start(credentials);
    else if (this.endedTick && !this.#check) this.#restartIfAllowed(credentials);
  }

  /** Also gives up any check, since the element may sign out before it has a connection. */
  markSignedOut() {
    this.#finishCheck();
    this.#signedOutTick = nextTick();
    this.#interrupted = undefined;
  }

  /** @param {Credentials} credentials Have the same source as the connection that has ended. */
  #restartIfAllowed(credentials) {
    const renewed = { ...credentials, givenTick: this.endedTick };
    const isSuperseded = !this.#signedOutTick && this.connection?.endReason === 'superseded';
    // Another element's failed check may have ended the connection, and then its user may return.
    if (isSuperseded && this.connection?.userId) this.#interrupted = this.connection;
    // After a sign-out, the element waits until another one has signed the next user in.
    if (isSuperseded || findCertainConnection(renewed)) this.#start(renewed);
  }

  /** @param {Credentials} credentials */
  #start(credentials) {
    this.#credentials = credentials;
    this.#signedOutTick = 0;

    const certain = findCertainConnection(credentials);
    const needsCheck = !certain && usesTokens(credentials) && this.#candidates().length > 0;
    if (needsCheck) this.#runCheck();
    else if (hasSource(credentials)) this.#bind(certain ?? connect(this, credentials));
    else this.#bind(undefined);
  }

  /** Returns the connections that the element could keep or join, if the user turns out to be the same. */
  #candidates() {
    const current = this.connection;
    const sameSource = connectionsWithSource(this.#credentials);
    const mayKeep =
      current?.isOpen && current.usesTokens && current.userId && current.tenant === this.#credentials.tenant;
    return mayKeep ? [current, ...sameSource] : sameSource;
  }

  async #runCheck() {
    this.#check ??= this.#beginCheck();
    const check = this.#check;
    check.attempt.abort();
    check.attempt = new AbortController();
    const { signal } = check.attempt;

    // Whatever fails here fails again in a connection of its own, which reports it and keeps trying.
    const userId = await identify(this.#credentials, this.#candidates(), signal).catch(() => undefined);
    if (!signal.aborted) this.#concludeCheck(userId);
  }

  /** @returns {IdentityCheck} */
  #beginCheck() {
    const current = this.connection;
    this.lastConnection = current;

    let resume = () => {};
    const resumed = new Promise((resolve) => {
      resume = () => resolve(undefined);
    });
    current?.pauseUntil(resumed);

    const slowTimer = setTimeout(() => {
      check.isSlow = true;
      notifyPoolListeners();
    }, SLOW_CHECK_MS);
    const timeoutTimer = setTimeout(() => this.#concludeCheck(undefined), CHECK_TIMEOUT_MS);
    const finish = () => {
      clearTimeout(slowTimer);
      clearTimeout(timeoutTimer);
      check.attempt.abort();
      resume();
    };

    const earlierSends = new Set(current ? pendingSendIds(current.client) : []);
    const check = { isSlow: false, attempt: new AbortController(), earlierSends, finish };
    return check;
  }

  /** @param {string | undefined} userId Names the token's user, unless the check has failed. */
  #concludeCheck(userId) {
    const credentials = this.#credentials;
    const isKnown = userId !== undefined;
    if (!isKnown && this.connection?.userId) this.#interrupted = this.connection;
    const match = this.#candidates().find((connection) => isKnown && connection.userId === userId);

    for (const connection of connectionsWithSource(credentials)) {
      const hasOtherUser = connection.userId !== undefined && connection.userId !== userId;
      // A source that names nobody no longer vouches for its earlier answers, whichever element got them.
      const isOutdated = isKnown ? hasOtherUser : mayBeEarlierUsers(connection, credentials);
      if (isOutdated) connection.end('superseded');
    }

    this.#bind(match ?? findCertainConnection(credentials) ?? connect(this, credentials));
    // The client may be waiting to try again because its last token had expired.
    if (match?.client.getSnapshot().connection.error) match.client.wake();
  }

  /** @param {Connection | undefined} connection */
  #bind(connection) {
    const previous = this.connection;
    this.connection = connection;
    if (connection) {
      // An element may fall back to a guest once its token is gone, and must still be able to sign the user out.
      const isGuestAfterUser = connection.isGuest && this.lastConnection?.usesTokens;
      if (!isGuestAfterUser) this.lastConnection = connection;
      connection.bindings.set(this, this.#credentials);
    }

    if (previous && previous !== connection) {
      this.#discardSendsMadeDuringCheck(previous);
      release(this, previous);
    }

    this.#finishCheck();
    if (this.#interrupted) connection?.identified.then(() => this.#returnDrafts(connection));
    notifyPoolListeners();
  }

  /**
   * Gives the drafts of the interrupted connection to a new one, if both have the same user.
   * @param {Connection} connection Has learnt its user, or has ended before that.
   */
  #returnDrafts({ client, tenant, userId, endReason }) {
    const interrupted = this.#interrupted;
    if (!interrupted) return;
    // The drafts go on waiting until a connection learns its user or signs out.
    if (userId === undefined && endReason !== 'signed out') return;

    this.#interrupted = undefined;
    const isSameUser = interrupted.userId === userId && interrupted.tenant === tenant;
    if (isSameUser && !endReason) handOverDrafts(interrupted.client, client);
  }

  /**
   * What the app sent during a check may be the next user's, and must not wait in storage as the last user's.
   * @param {Connection} previous
   */
  #discardSendsMadeDuringCheck({ client, bindings }) {
    const earlierSends = this.#check?.earlierSends;
    if (!earlierSends || bindings.size > 1) return;
    for (const clientId of pendingSendIds(client)) {
      if (!earlierSends.has(clientId)) client.discardSend(clientId);
    }
  }

  #finishCheck() {
    this.#check?.finish();
    this.#check = undefined;
  }
}

/** @param {TidingsClient} client */
function pendingSendIds(client) {
  const sends = [...client.getSnapshot().pending.values()].flat();
  return sends.map(({ clientId }) => clientId);
}
