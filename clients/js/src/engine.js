import { Activity } from './state/activity.js';
import { AppendFrames } from './sending/append-frames.js';
import { FetchQueue } from './net/fetch-queue.js';
import { Connection } from './net/connection.js';
import { Credentials } from './net/credentials.js';
import { OtherUserError } from './errors.js';
import { Http, path } from './net/http.js';
import { Identity } from './net/identity.js';
import { Inbox } from './state/inbox.js';
import { Journal } from './state/event-recorder.js';
import { Outbox } from './sending/outbox.js';
import { Pacer, TIMING } from './net/pacer.js';
import { Profiles } from './state/profiles.js';
import { SavedSends, storageKeyOf } from './sending/saved-sends.js';
import { EMPTY, Listeners, Store } from './state/store.js';
import { Timelines } from './state/timelines.js';
import { onWaking } from './net/page-resume.js';
/** @import { TidingsError } from './errors.js' */
/** @import { ConnectionState, LoggedEvent, Options } from './types.js' */

/**
 * @typedef {{store: Store, http: Http, pacer: Pacer, journal: Journal, fetches: FetchQueue, profiles: Profiles}} Parts
 */

/** Joins the client's parts, and hands each frame to those that it concerns. */
export class Engine {
  store = new Store();
  /** @type {Listeners<LoggedEvent>} */
  events = new Listeners();
  journal = new Journal();
  #options;
  #credentials;
  #identity;
  #stopWaking;
  /** @type {SavedSends | undefined} */
  #saved;

  /** @param {Options} options */
  constructor(options) {
    const pacer = (this.pacer = new Pacer({ ...TIMING, ...options.timing }));
    const approve = (/** @type {string} */ token) => this.#approve(token);
    const credentials = (this.#credentials = new Credentials(options, pacer.timing.timeout, approve));
    this.#options = options;
    const http = (this.http = new Http(options, credentials, pacer));
    const fixedToken = typeof options.token === 'string' ? options.token.trim() : undefined;
    this.#identity = new Identity((token) => http.userOf(token), fixedToken);
    const basics = { store: this.store, http, pacer, journal: this.journal, fetches: new FetchQueue(pacer) };
    this.profiles = new Profiles(basics);
    const parts = { ...basics, profiles: this.profiles };
    this.inbox = new Inbox(parts, () => this.#completeInbox([...this.store.snapshot.timelines.keys()]));
    /** @type {Timelines} */
    this.timelines = new Timelines(parts, (id) => {
      this.outbox.settle(id);
      this.#completeInbox([id]);
    });
    this.outbox = new Outbox(
      parts,
      (id, json) => this.timelines.call('POST', path`/conversations/${id}/messages`, json),
      !!options.storage,
    );
    /** @type {Activity} */
    this.activity = new Activity(parts, (frame) => this.connection.send(frame));
    this.connection = new Connection(
      options,
      { http, credentials, pacer },
      {
        prepare: () => this.#learnUser(),
        frame: (frame) => this.#receive(frame),
        caughtUp: (resumed, unread) => {
          if (!resumed) this.#reload();
          this.inbox.setUnread(unread);
        },
        state: (state) => this.#setState(state),
        refused: (error) => this.close(error),
      },
    );
    this.appendFrames = new AppendFrames(this.connection, pacer.timing);
    this.#stopWaking = onWaking(() => this.wake());
    this.#openStorage();
    this.connection.start();
  }

  wake() {
    this.http.kept.doubt();
    this.pacer.wake();
    this.connection.probe();
  }

  /** @param {boolean} offline */
  setOffline(offline) {
    if (this.pacer.closed || this.pacer.offline === offline) return;
    this.pacer.offline = offline;
    if (offline) return this.#halt({ state: 'offline', transport: null, error: null });
    this.pacer.wake();
    this.connection.start();
  }

  /** @param {TidingsError | null} error */
  close(error) {
    if (this.pacer.closed) return;
    this.pacer.closed = true;
    this.#stopWaking();
    this.outbox.stopWaiting();
    this.#halt({ state: 'closed', transport: null, error });
  }

  async signOut() {
    this.outbox.abandon();
    this.close(null);
    this.store.set({ ...EMPTY, connection: this.store.snapshot.connection });
    if (this.#options.storage && !this.#savedSends()) await this.#credentials.token().catch(() => {});
    await this.#savedSends()?.clear();
  }

  /**
   * Another user's token closes the client at once, since an open socket would go on until its own token expires.
   * @param {string} token
   */
  async #approve(token) {
    try {
      await this.#identity.accept(token);
    } catch (error) {
      if (error instanceof OtherUserError) this.close(error);
      throw error;
    }
  }

  async #learnUser() {
    if (this.store.snapshot.me) return;
    if (this.#options.storage) await this.#credentials.token().then(() => this.#openStorage());
    const me = await this.http.request('GET', '/me');
    if (this.pacer.closed) return;
    this.#identity.userId = me.id;
    this.store.set({ me });
    this.#openStorage();
  }

  /** Saved sends show as soon as their owner can be guessed, and go out only once the owner is certain. */
  #openStorage() {
    const saved = this.#savedSends();
    if (!saved || this.pacer.closed) return;
    if (this.#certainOwner === undefined) this.outbox.preview(saved);
    else this.outbox.restore(saved);
  }

  get #certainOwner() {
    return this.#credentials.owner ?? this.#identity.userId;
  }

  #savedSends() {
    const { storage, tenant = 'default' } = this.#options;
    const owner = this.#certainOwner ?? this.#identity.likelyUserId;
    if (!storage || !owner) return undefined;
    const storageKey = storageKeyOf({ url: this.http.base, tenant, owner });
    if (this.#saved?.storageKey !== storageKey) this.#saved = new SavedSends(storage, storageKey);
    return this.#saved;
  }

  /** @param {ConnectionState} state */
  #halt(state) {
    this.connection.stop();
    this.http.abortAll();
    this.pacer.wake();
    this.#setState(state);
  }

  /** @param {ConnectionState} connection */
  #setState(connection) {
    if (connection.state !== 'connecting' || connection.error) this.timelines.begin();
    this.store.set({ connection });
    this.activity.restart(connection.transport === 'socket');
    this.appendFrames.restart(connection.transport === 'socket');
  }

  /** @param {string[]} ids An open timeline's conversation may lie beyond the loaded pages of the inbox. */
  #completeInbox(ids) {
    const { loaded, timelines } = this.store.snapshot;
    for (const id of ids)
      if (loaded && timelines.get(id)?.loaded && !this.store.conversation(id)) this.inbox.fetchLater(id);
  }

  #reload() {
    this.journal.abandon();
    this.outbox.forgetSent();
    this.profiles.reload();
    this.inbox.reload();
    this.timelines.reload();
  }

  /** @param {any} frame */
  #receive(frame) {
    if (frame.cursor) this.#apply(frame);
    else if (frame.type === 'unread') this.inbox.setCount(frame);
    else if (frame.type === 'typing') this.activity.setTyping(frame.conversationId, frame.userId, true);
    else if (frame.type === 'presence') this.activity.setPresence(frame);
    else if (frame.type === 'ack' && frame.id === 'watch') this.activity.keepPresenceOf(frame.result.userIds);
    else if (frame.type === 'ack' || frame.type === 'error') this.appendFrames.receive(frame);
  }

  /** @param {LoggedEvent} event */
  #apply(event) {
    this.journal.record(event);
    this.profiles.apply(event);
    this.inbox.apply(event);
    this.timelines.apply(event);
    this.activity.apply(event);
    if (event.type === 'conversation.removed') this.outbox.unsave(event.conversationId);
    this.events.tell(event);
    // Either may lift the slow mode that a send is waiting out.
    const isMine = event.type === 'member.updated' && event.member.user.id === this.store.userId;
    const mayLift = isMine || event.type === 'conversation.updated';
    if (mayLift && this.store.snapshot.pending.has(event.conversationId)) this.pacer.wake();
  }
}
