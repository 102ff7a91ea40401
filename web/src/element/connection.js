import { haveSameClaims } from '../../../clients/js/src/net/credentials.js';
import { OtherUserError, TOKEN_ERRORS } from '../../../clients/js/src/errors.js';
import { TidingsClient } from '../session/client.js';
import { usableStorage } from '../session/storage.js';
import { forgetDrafts, isGuestId } from '../session/session.js';
import {
  asksForTokens,
  guestDeviceId,
  guestNamed,
  isSame,
  keyOf,
  moment,
  readToken,
  usesTokens,
} from './credentials.js';
import { HUB } from './hub-http.js';
/** @import { Options, TidingsError } from '../session/client.js' */
/** @import { Credentials } from './credentials.js' */
/** @import { Holder } from './binding.js' */

/** One client, and the elements that hold it. It is one user's for good, and the hub says whose. */
export class Connection {
  /** @type {Map<Holder, Credentials>} */
  holders = new Map();
  /** @type {string | undefined} */
  userId;
  /** The moment at which it asked for the token that told its user. */
  askedAt = 0;
  /** The moment at which it ended, or 0 while it is open. */
  endedAt = 0;
  /** @type {'superseded' | 'signed out' | undefined} Why it ended, unless the hub or the app ended it. */
  ending;
  /** @type {Pick<Options, 'token' | 'guest'> | undefined} What it last showed to the hub. */
  lastIdentity;
  /** @type {Promise<void>} Resolves once its user is known, or it has ended. */
  identified;
  /** @type {string | undefined} The token that told its user. */
  #firstToken;
  /** @type {Set<Promise<unknown>>} No call leaves until these have settled. */
  #pauses = new Set();
  #markIdentified = () => {};
  #onChange;
  #unsubscribe;
  #lastWarning = '';

  /**
   * @param {Holder} holder
   * @param {Credentials} credentials
   * @param {() => void} onChange Told when its user becomes known, and when it ends.
   */
  constructor(holder, credentials, onChange) {
    this.holders.set(holder, credentials);
    this.tenant = credentials.tenant;
    this.since = credentials.since;
    /** Whether the client is the app's own, and so the app's to close. */
    this.isBorrowed = !!credentials.client;
    this.identified = new Promise((resolve) => (this.#markIdentified = resolve));
    this.#onChange = onChange;
    /** @type {TidingsClient} */
    this.client = credentials.client ?? this.#makeClient(credentials);
    this.userId = this.client.getSnapshot().me?.id;
    this.#unsubscribe = this.client.subscribe(() => this.#follow());
  }

  get isOpen() {
    return !this.endedAt && this.client.getSnapshot().connection.state !== 'closed';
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
    return !this.isBorrowed && !this.guestDeviceId;
  }

  /** @param {Credentials} credentials */
  hasSource(credentials) {
    return [...this.holders.values()].some((held) => isSame(keyOf(held), keyOf(credentials)));
  }

  /**
   * Whether a token is plainly this user's, so that the hub need not be asked.
   * @param {string} token
   */
  recognizes(token) {
    return this.userId !== undefined && haveSameClaims(this.#firstToken ?? '', token);
  }

  /** @param {Promise<unknown>} pause The client's calls wait for it. */
  pauseUntil(pause) {
    this.#pauses.add(pause);
    pause.then(() => this.#pauses.delete(pause));
  }

  /** @param {Connection['ending']} [ending] */
  end(ending) {
    this.ending = ending ?? this.ending;
    this.endedAt = moment();
    this.#unsubscribe();
    this.#markIdentified();
    if (!this.isBorrowed) this.client.close();
    this.#onChange();
  }

  /** Ends it, and has its client and its elements forget the user. */
  signOut() {
    if (this.guestDeviceId && this.guestDeviceId === guestDeviceId.get()) guestDeviceId.set(null);
    this.end('signed out');
    forgetDrafts(this.client);
    // A storage that fails has nothing to remove.
    this.client.signOut().catch(() => {});
  }

  #follow() {
    const { me, connection } = this.client.getSnapshot();
    this.#warnOf(connection.error);
    if (connection.state === 'closed') {
      this.end(this.usesTokens && connection.error instanceof OtherUserError ? 'superseded' : undefined);
    } else if (me && this.userId === undefined) {
      this.userId = me.id;
      this.#markIdentified();
      this.#onChange();
    }
  }

  /**
   * The chat tells its user of a refusal in plain words. The app's developer needs the cause.
   * @param {TidingsError | null} error
   */
  #warnOf(error) {
    if (!error || error.message === this.#lastWarning) return;
    if (error.retryable && !TOKEN_ERRORS.includes(error.code)) return;
    this.#lastWarning = error.message;
    console.warn(`Tidings: ${error.message}`);
  }

  /** @param {Credentials} credentials */
  #makeClient(credentials) {
    const options = { url: HUB, tenant: this.tenant, storage: usableStorage() };
    if (usesTokens(credentials)) {
      /** @type {typeof fetch} */
      const fetchUnlessPaused = async (...request) => {
        while (this.isPaused) await Promise.all(this.#pauses);
        return fetch(...request);
      };
      return new TidingsClient({ ...options, token: () => this.#askForToken(), fetch: fetchUnlessPaused });
    }
    const guest = guestNamed(credentials.guest ?? '');
    this.lastIdentity = { guest };
    return new TidingsClient({ ...options, guest });
  }

  async #askForToken() {
    const sources = [...this.holders.values()];
    // A fixed token expires, so a source that has fresh ones goes first.
    const source = sources.findLast(asksForTokens) ?? sources.at(-1);
    if (!source || this.endedAt) throw new Error('the connection has ended');
    const askedAt = moment();
    if (this.userId === undefined) this.askedAt = askedAt;
    const token = await readToken(source);
    // After a sign-out, a late answer may be the next user's.
    if (this.endedAt) throw new Error('the connection has ended');
    if (askedAt === this.askedAt) this.#firstToken = token;
    this.lastIdentity = { token };
    return token;
  }
}
