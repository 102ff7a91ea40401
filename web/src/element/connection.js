// Wraps one `TidingsClient` so that several elements can share it. Each element takes part through its binding, and
// brings a source of tokens: a fixed token, a function or a URL. A "tick" is a number from `nextTick`, which orders the
// events of this page.

import { haveSameClaims } from '../../../clients/js/src/net/credentials.js';
import { OtherUserError, TOKEN_ERRORS } from '../../../clients/js/src/errors.js';
import { TidingsClient } from '../session/client.js';
import { forgetDrafts } from '../session/drafts.js';
import { isGuestId } from '../session/session.js';
import { usableStorage } from '../session/storage.js';
import {
  guestIdentity,
  hasDynamicTokens,
  haveSameSource,
  nextTick,
  readToken,
  storedGuestDeviceId,
  usesTokens,
} from './credentials.js';
import { HUB_URL } from './hub-http.js';
/** @import { Options, TidingsError } from '../session/client.js' */
/** @import { ConnectionBinding } from './binding.js' */
/** @import { Credentials } from './credentials.js' */

/** A client and the elements that use it. Once the hub has named its user, that user never changes. */
export class Connection {
  /** @type {Map<ConnectionBinding, Credentials>} Maps each element that uses this connection to its credentials. */
  bindings = new Map();
  /** @type {string | undefined} */
  userId;
  /** Holds the tick at which the first token was requested, which is the token that identified the user. */
  firstTokenTick = 0;
  /** Holds the tick at which the connection ended, or 0 while it is open. */
  endedTick = 0;
  /**
   * Is 'superseded' if the source of tokens no longer answers for this user, and unset if the hub or the app ended it.
   * @type {'superseded' | 'signed out' | undefined}
   */
  endReason;
  /** @type {Pick<Options, 'token' | 'guest'> | undefined} Holds the token or guest that was last sent to the hub. */
  lastIdentity;
  /** @type {Promise<void>} Resolves once the user is known, or the connection has ended. */
  identified;
  /** @type {string | undefined} */
  #firstToken;
  /** @type {Set<Promise<unknown>>} The client makes no HTTP request until these have settled. */
  #pauses = new Set();
  #resolveIdentified = () => {};
  #onChange;
  #unsubscribe;
  #lastWarning = '';

  /**
   * @param {ConnectionBinding} binding
   * @param {Credentials} credentials
   * @param {() => void} onChange Runs when the user becomes known, and when the connection ends.
   */
  constructor(binding, credentials, onChange) {
    this.bindings.set(binding, credentials);
    this.tenant = credentials.tenant;
    this.givenTick = credentials.givenTick;
    /** Is true if the app supplied the client, and so is the one to close it. */
    this.isAppOwned = !!credentials.client;
    this.identified = new Promise((resolve) => {
      this.#resolveIdentified = resolve;
    });
    this.#onChange = onChange;

    /** @type {TidingsClient} */
    this.client = credentials.client ?? this.#createClient(credentials);
    this.userId = this.client.getSnapshot().me?.id;
    this.#unsubscribe = this.client.subscribe(() => this.#onClientChange());
  }

  get isOpen() {
    return !this.endedTick && this.client.getSnapshot().connection.state !== 'closed';
  }

  get isPaused() {
    return this.#pauses.size > 0;
  }

  get guestDeviceId() {
    return this.lastIdentity?.guest?.deviceId;
  }

  get isGuest() {
    return !!this.guestDeviceId || isGuestId(this.userId);
  }

  get usesTokens() {
    return !this.isAppOwned && !this.guestDeviceId;
  }

  /** @param {Credentials} credentials */
  usesSourceOf(credentials) {
    return [...this.bindings.values()].some((bound) => haveSameSource(bound, credentials));
  }

  /**
   * Returns whether a token is plainly this user's, so that the hub need not be asked.
   * @param {string} token
   */
  recognizes(token) {
    return this.userId !== undefined && haveSameClaims(this.#firstToken ?? '', token);
  }

  /**
   * Holds back the client's HTTP requests until a promise resolves.
   * @param {Promise<unknown>} pause
   */
  pauseUntil(pause) {
    this.#pauses.add(pause);
    pause.then(() => this.#pauses.delete(pause));
  }

  /** @param {Connection['endReason']} [reason] */
  end(reason) {
    this.endReason = reason ?? this.endReason;
    this.endedTick = nextTick();
    this.#unsubscribe();
    this.#resolveIdentified();
    if (!this.isAppOwned) this.client.close();
    this.#onChange();
  }

  /** Ends the connection, and makes its client and its elements forget the user. */
  signOut() {
    if (this.guestDeviceId && this.guestDeviceId === storedGuestDeviceId.get()) storedGuestDeviceId.set(null);
    this.end('signed out');
    forgetDrafts(this.client);
    // A storage that fails has nothing to remove.
    this.client.signOut().catch(() => {});
  }

  #onClientChange() {
    const { me, connection } = this.client.getSnapshot();
    this.#warnDeveloper(connection.error);

    if (connection.state === 'closed') {
      const isSuperseded = this.usesTokens && connection.error instanceof OtherUserError;
      this.end(isSuperseded ? 'superseded' : undefined);
    } else if (me && this.userId === undefined) {
      this.userId = me.id;
      this.#resolveIdentified();
      this.#onChange();
    }
  }

  /**
   * Logs the cause of a refusal, since the chat shows its user only a plain sentence.
   * @param {TidingsError | null} error
   */
  #warnDeveloper(error) {
    if (!error || error.message === this.#lastWarning) return;
    if (error.retryable && !TOKEN_ERRORS.includes(error.code)) return;
    this.#lastWarning = error.message;
    console.warn(`Tidings: ${error.message}`);
  }

  /** @param {Credentials} credentials */
  #createClient(credentials) {
    /** @type {Options} */
    const options = { url: HUB_URL, tenant: this.tenant, storage: usableStorage(), largeGroups: 'summary' };
    if (!usesTokens(credentials)) {
      const guest = guestIdentity(credentials.guest ?? '');
      this.lastIdentity = { guest };
      return new TidingsClient({ ...options, guest });
    }

    /** @type {typeof fetch} */
    const fetchAfterPauses = async (...request) => {
      while (this.isPaused) await Promise.all(this.#pauses);
      return fetch(...request);
    };
    return new TidingsClient({ ...options, token: () => this.#requestToken(), fetch: fetchAfterPauses });
  }

  async #requestToken() {
    const sources = [...this.bindings.values()];
    // A fixed token expires, so a source that has fresh ones goes first.
    const source = sources.findLast(hasDynamicTokens) ?? sources.at(-1);
    if (!source || this.endedTick) throw new Error('the connection has ended');

    const requestTick = nextTick();
    if (this.userId === undefined) this.firstTokenTick = requestTick;
    const token = await readToken(source);
    // After a sign-out, a late answer may be the next user's.
    if (this.endedTick) throw new Error('the connection has ended');

    if (requestTick === this.firstTokenTick) this.#firstToken = token;
    this.lastIdentity = { token };
    return token;
  }
}
