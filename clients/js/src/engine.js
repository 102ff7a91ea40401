// The inside of a `TidingsClient`. It builds the client's parts and wires them together: the connection brings frames
// from the hub, and the engine passes each to the parts that keep the store (inbox, viewing, timelines, profiles,
// activity and outbox). It also handles what concerns them all: going offline, closing, signing out, and reloading
// after a gap.

import { Activity, WATCH_FRAME_ID } from './state/activity.js';
import { AppendFrames } from './sending/append-frames.js';
import { FetchQueue } from './net/fetch-queue.js';
import { Connection } from './net/connection.js';
import { Credentials } from './net/credentials.js';
import { OtherUserError } from './errors.js';
import { Http, path } from './net/http.js';
import { Identity } from './net/identity.js';
import { Inbox } from './state/inbox.js';
import { EventRecorder } from './state/event-recorder.js';
import { Outbox } from './sending/outbox.js';
import { RetryScheduler, DEFAULT_TIMING } from './net/retry-scheduler.js';
import { Profiles } from './state/profiles.js';
import { SavedSends, storageKeyOf } from './sending/saved-sends.js';
import { EMPTY_SNAPSHOT, Listeners, Store } from './state/store.js';
import { TimelinePages } from './state/timeline-pages.js';
import { Timelines } from './state/timelines.js';
import { Viewing } from './viewing/viewing.js';
import { onPageResume } from './net/page-resume.js';
/** @import { TidingsError } from './errors.js' */
/** @import { ConnectionState, LoggedEvent, Options, Unread } from './types.js' */

/**
 * @typedef {object} Parts What the inbox, the timelines, the outbox and the activity all depend on.
 * @property {Store} store
 * @property {Http} http
 * @property {RetryScheduler} scheduler
 * @property {EventRecorder} recorder
 * @property {FetchQueue} fetchQueue
 * @property {Profiles} profiles
 */

/** Owns one client's parts. It starts to connect as soon as it is made. */
export class Engine {
  store = new Store();
  /** @type {Listeners<LoggedEvent>} */
  eventListeners = new Listeners();
  recorder = new EventRecorder();
  #options;
  #credentials;
  #identity;
  #stopWatchingPage;
  /** @type {SavedSends | undefined} */
  #savedSends;

  /** @param {Options} options */
  constructor(options) {
    this.#options = options;
    this.scheduler = new RetryScheduler({ ...DEFAULT_TIMING, ...options.timing });
    this.#credentials = new Credentials(options, this.scheduler.timing.timeout, (token) => this.#approveToken(token));
    this.http = new Http(options, this.#credentials, this.scheduler);
    const { store, http, scheduler, recorder } = this;

    const fixedToken = typeof options.token === 'string' ? options.token.trim() : undefined;
    this.#identity = new Identity((token) => http.fetchUserId(token), fixedToken);

    const baseParts = { store, http, scheduler, recorder, fetchQueue: new FetchQueue(scheduler) };
    this.profiles = new Profiles(baseParts);
    const parts = { ...baseParts, profiles: this.profiles };
    const sendFrame = (/** @type {object} */ frame) => this.connection.send(frame);

    this.inbox = new Inbox(parts);
    /** @type {TimelinePages} */
    const pages = new TimelinePages(parts, (id) => this.outbox.removeDelivered(id));
    const onEnded = (/** @type {string} */ id) => this.#handleViewingEnded(id);
    /** @type {Viewing} */
    this.viewing = new Viewing(parts, { inbox: this.inbox, pages }, { sendFrame, onEnded });
    /** @type {Timelines} */
    this.timelines = new Timelines(parts, { pages, viewing: this.viewing });
    this.outbox = new Outbox(
      parts,
      (id, json) => this.timelines.requestAndStore('POST', path`/conversations/${id}/messages`, json),
      Boolean(options.storage),
    );
    /** @type {Activity} */
    this.activity = new Activity(parts, sendFrame);
    this.connection = this.#createConnection();
    this.appendFrames = new AppendFrames(this.connection, scheduler.timing);

    this.#stopWatchingPage = onPageResume(() => this.wake());
    this.#loadSavedSends();
    this.connection.start();
  }

  /** Checks the link and ends every backoff, because the device may have slept or changed networks. */
  wake() {
    this.http.pool.markSuspect();
    this.scheduler.wake();
    this.connection.probe();
  }

  /** @param {boolean} offline */
  setOffline(offline) {
    if (this.scheduler.closed || this.scheduler.offline === offline) return;
    this.scheduler.offline = offline;

    if (offline) {
      this.#stopTraffic({ state: 'offline', transport: null, error: null });
    } else {
      this.scheduler.wake();
      this.connection.start();
    }
  }

  /** @param {TidingsError | null} error The reason, or null if the app has asked to close. */
  close(error) {
    if (this.scheduler.closed) return;
    this.scheduler.closed = true;
    this.#stopWatchingPage();
    this.outbox.stopWaitingForRestore();
    this.#stopTraffic({ state: 'closed', transport: null, error });
  }

  async signOut() {
    this.outbox.abandon();
    this.close(null);
    this.store.set({ ...EMPTY_SNAPSHOT, connection: this.store.snapshot.connection });

    // If no token has come yet, one is needed to tell whose saved messages to clear.
    if (this.#options.storage && !this.#savedSendsOfUser()) await this.#credentials.token().catch(() => {});
    await this.#savedSendsOfUser()?.clear();
  }

  /** @returns {Connection} */
  #createConnection() {
    const parts = { http: this.http, credentials: this.#credentials, scheduler: this.scheduler };
    return new Connection(this.#options, parts, {
      beforeConnect: () => this.#loadUser(),
      onFrame: (frame) => this.#receive(frame),
      onCaughtUp: (resumed, unread) => this.#handleCaughtUp(resumed, unread),
      onStateChange: (state) => this.#setConnectionState(state),
      onRefused: (error) => this.close(error),
    });
  }

  /**
   * Checks that a new token is for the same user. Another user's token closes the client at once, since an open socket
   * would otherwise go on until its own token expires.
   * @param {string} token
   */
  async #approveToken(token) {
    try {
      await this.#identity.accept(token);
    } catch (error) {
      if (error instanceof OtherUserError) this.close(error);
      throw error;
    }
  }

  /** Asks the hub who the user is, unless that is known. */
  async #loadUser() {
    if (this.store.snapshot.me) return;

    // The token suggests who the user is, so their saved sends can show even while the hub is out of reach.
    if (this.#options.storage) {
      await this.#credentials.token();
      this.#loadSavedSends();
    }

    const me = await this.http.request('GET', '/me');
    if (this.scheduler.closed) return;
    this.#identity.userId = me.id;
    this.store.set({ me });
    this.#loadSavedSends();
  }

  /** Shows an earlier run's unsent messages once their owner can be guessed, and sends them once that is certain. */
  #loadSavedSends() {
    const savedSends = this.#savedSendsOfUser();
    if (!savedSends || this.scheduler.closed) return;
    if (this.#certainOwner === undefined) this.outbox.preview(savedSends);
    else this.outbox.restore(savedSends);
  }

  /** Returns the user as the options or the hub have named them, or undefined if neither has. */
  get #certainOwner() {
    return this.#credentials.owner ?? this.#identity.userId;
  }

  /** Returns the saved sends of the certain or likely user, or undefined if there is no storage or no such user. */
  #savedSendsOfUser() {
    const { storage, tenant = 'default' } = this.#options;
    const owner = this.#certainOwner ?? this.#identity.likelyUserId;
    if (!storage || !owner) return undefined;

    const storageKey = storageKeyOf({ url: this.http.base, tenant, owner });
    if (this.#savedSends?.storageKey !== storageKey) this.#savedSends = new SavedSends(storage, storageKey);
    return this.#savedSends;
  }

  /** @param {ConnectionState} state */
  #stopTraffic(state) {
    this.connection.stop();
    this.http.abortAll();
    // Whatever is waiting to retry must notice that the client is offline or closed.
    this.scheduler.wake();
    this.#setConnectionState(state);
  }

  /** @param {ConnectionState} connection */
  #setConnectionState(connection) {
    const isFirstAttempt = connection.state === 'connecting' && !connection.error;
    if (!isFirstAttempt) this.timelines.allowLoads();
    this.store.set({ connection });

    const hasSocket = connection.transport === 'socket';
    this.activity.handleConnectionChange(hasSocket);
    this.appendFrames.handleConnectionChange(hasSocket);
    this.viewing.handleConnectionChange(connection.transport);
  }

  /** @param {string} conversationId */
  #handleViewingEnded(conversationId) {
    this.timelines.drop(conversationId);
    this.outbox.unsave(conversationId);
  }

  /**
   * @param {boolean} resumed Whether the hub has replayed every missed event. It is false on the first connect too.
   * @param {Unread} unread
   */
  #handleCaughtUp(resumed, unread) {
    if (!resumed) this.#reloadStore();
    this.inbox.setAllUnread(unread);
  }

  #reloadStore() {
    this.recorder.discardRecordings();
    this.outbox.removeAllSent();
    this.profiles.reset();
    this.inbox.reload();
    this.timelines.reload();
  }

  /** @param {any} frame */
  #receive(frame) {
    const { subscriptions } = this.viewing;

    // Only the events of the hub's log have a cursor, which is their position in it.
    if (frame.cursor) this.#applyEvent(frame);
    else if (frame.type === 'unread') this.inbox.setUnread(frame);
    else if (frame.type === 'typing') this.activity.setTyping(frame.conversationId, frame.userId, true);
    else if (frame.type === 'presence') this.activity.setPresence(frame);
    else if (frame.type === 'viewers') subscriptions.setCount(frame.conversationId, frame.count);
    else if (frame.type === 'unsubscribed') subscriptions.receiveEnd(frame);
    else if (frame.type === 'skipped') this.viewing.reload(frame.conversationId);
    else if (frame.type === 'ack' || frame.type === 'error') this.#receiveAnswer(frame);
  }

  /** @param {any} frame An `ack` or an `error`. Each part passes over the answers to the others' frames. */
  #receiveAnswer(frame) {
    if (frame.type === 'ack' && frame.id === WATCH_FRAME_ID) this.activity.keepPresenceOnlyOf(frame.result.userIds);
    this.appendFrames.receive(frame);
    this.viewing.subscriptions.receiveAnswer(frame);
  }

  /** @param {LoggedEvent} event */
  #applyEvent(event) {
    this.recorder.record(event);
    this.profiles.apply(event);
    this.viewing.apply(event);
    this.timelines.apply(event);
    this.activity.apply(event);
    const isGone = event.type === 'conversation.removed' && !this.viewing.isViewed(event.conversationId);
    if (isGone) this.outbox.unsave(event.conversationId);
    this.eventListeners.emit(event);

    // A change to the conversation, or to the user's role in it, may lift the slow mode that a send is waiting out.
    const isOwnMemberUpdate = event.type === 'member.updated' && event.member.user.id === this.store.userId;
    const mayLiftSlowMode = isOwnMemberUpdate || event.type === 'conversation.updated';
    if (mayLiftSlowMode && this.store.snapshot.pending.has(event.conversationId)) this.scheduler.wake();
  }
}
