import { Activity } from './activity.js';
import { AppendFrames } from './append-frames.js';
import { FetchQueue } from './fetch-queue.js';
import { Connection } from './connection.js';
import { Credentials } from './credentials.js';
import { Http, path } from './http.js';
import { Inbox } from './inbox.js';
import { Journal } from './journal.js';
import { Outbox } from './outbox.js';
import { Pacer } from './pacer.js';
import { Profiles } from './profiles.js';
import { SavedSends } from './saved-sends.js';
import { Listeners, Store } from './store.js';
import { Timelines } from './timelines.js';
import { onWaking } from './waking.js';
/** @import { TidingsError } from './errors.js' */
/** @import { ConnectionState, LoggedEvent, Options, Timing } from './types.js' */

/**
 * @typedef {{store: Store, http: Http, pacer: Pacer, journal: Journal, fetches: FetchQueue, profiles: Profiles}} Parts
 */

/** @type {Timing} */
const TIMING = { heartbeat: 25_000, timeout: 10_000, minBackoff: 500, maxBackoff: 30_000, typing: 5000 };

/** Joins the client's parts, and hands each frame to those that it concerns. */
export class Engine {
  store = new Store();
  /** @type {Listeners<LoggedEvent>} */
  events = new Listeners();
  journal = new Journal();
  #options;
  #credentials;
  #stopWaking;
  /** @type {SavedSends | undefined} */
  #saved;

  /** @param {Options} options */
  constructor(options) {
    const pacer = (this.pacer = new Pacer({ ...TIMING, ...options.timing }));
    const credentials = (this.#credentials = new Credentials(options, pacer.timing.timeout));
    this.#options = options;
    const http = (this.http = new Http(options, credentials, pacer));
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
        prepare: async () => {
          if (this.store.snapshot.me) return;
          if (options.storage) await credentials.token().then(() => this.#openStorage());
          this.store.set({ me: await http.request('GET', '/me') });
          this.#openStorage();
        },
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
    if (this.#options.storage && !this.#saved) await this.#credentials.token().catch(() => {});
    await this.#findSaved()?.clear();
  }

  /** Does nothing until the user is known, or after that. */
  #openStorage() {
    const saved = !this.#saved && !this.pacer.closed && this.#findSaved();
    if (saved) this.outbox.restore(saved);
  }

  #findSaved() {
    const { storage, tenant = 'default' } = this.#options;
    const owner = storage && (this.#credentials.owner ?? this.store.userId);
    if (owner) this.#saved ??= new SavedSends(storage, `tidings:unsent:${this.http.base} ${tenant} ${owner}`);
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
