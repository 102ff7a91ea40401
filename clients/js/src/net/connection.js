// Keeps a client connected to the hub, and passes on what the hub sends. It prefers a WebSocket, falls back to
// polling where sockets fail, and reconnects with backoff. Every attempt starts from the cursor, which marks the last
// event received, so that the hub can replay what the client has missed.

import { TidingsError, asTidingsError, throwIfAborted } from '../errors.js';
import { Poller } from './poller.js';
import { Socket } from './socket.js';
/** @import { Credentials } from './credentials.js' */
/** @import { Http } from './http.js' */
/** @import { RetryScheduler } from './retry-scheduler.js' */
/** @import { SocketSetup } from './socket.js' */
/** @import { ConnectionState, Options, TransportChoice, Unread } from '../types.js' */

/**
 * @typedef {object} ConnectionHandlers The functions through which a connection reports to its owner.
 * @property {() => Promise<void>} beforeConnect Runs before each attempt to connect.
 * @property {(frame: any) => void} onFrame Gets each event, and each other frame but `ready` and `pong`.
 * @property {(resumed: boolean, unread: Unread) => void} onCaughtUp Runs after a socket's replay, and after each poll.
 *   `resumed` is false if the hub did not continue from the cursor, so that events may be missing.
 * @property {(state: ConnectionState) => void} onStateChange
 * @property {(error: TidingsError) => void} onRefused Runs when the hub has refused this client for good.
 */

/** If a socket fails with one of these codes before it is ready, polling may still work. */
const POLLING_FALLBACK_CODES = ['NETWORK', 'RATE_LIMITED'];
/** A socket has only just failed when the trials begin, so their backoff starts as if after this many failures. */
const INITIAL_TRIAL_FAILURES = 2;

/** Follows the user's events from one cursor, over whichever transport works. */
export class Connection {
  #http;
  #credentials;
  #scheduler;
  #handlers;
  #transportChoice;
  #largeGroups;
  /** @type {SocketSetup | undefined} It is undefined if this client cannot use sockets at all. */
  #socketSetup;
  /** @type {Socket | undefined} */
  #socket;
  /** @type {Poller | undefined} */
  #poller;
  /** @type {string | undefined} */
  #cursor;
  #isCursorFromSocket = false;
  /** Aborting this ends the reconnect loop, along with its socket or poll. */
  #loop = new AbortController();
  /** @type {number | undefined} The time at which the current attempt came online, if it has. */
  #onlineSince;

  /**
   * @param {Options} options
   * @param {{http: Http, credentials: Credentials, scheduler: RetryScheduler}} parts
   * @param {ConnectionHandlers} handlers
   */
  constructor(options, { http, credentials, scheduler }, handlers) {
    this.#http = http;
    this.#credentials = credentials;
    this.#scheduler = scheduler;
    this.#handlers = handlers;
    this.#transportChoice = options.transport ?? 'auto';

    const { largeGroups } = options;
    if (largeGroups !== undefined && largeGroups !== 'summary') throw new TypeError("`largeGroups` must be 'summary'");
    this.#largeGroups = largeGroups;

    const WebSocket = options.WebSocket ?? globalThis.WebSocket;
    // A socket's `connect` frame cannot name a user to act as, so a backend always polls.
    if (WebSocket && !options.actAs) {
      this.#socketSetup = { WebSocket, http, credentials, timing: scheduler.timing, largeGroups };
    }
  }

  start() {
    this.stop();
    this.#loop = new AbortController();
    this.#reportConnecting(null);
    this.#keepConnected(this.#loop.signal);
  }

  stop() {
    this.#loop.abort();
  }

  /** Checks at once whether the link to the hub is still alive. */
  probe() {
    this.#socket?.probe();
    this.#poller?.probe();
  }

  /** @param {TransportChoice} transport */
  setTransport(transport) {
    if (transport === this.#transportChoice) return;
    this.#transportChoice = transport;
    if (!this.#loop.signal.aborted) this.start();
  }

  /**
   * Sends a frame if a socket is ready, and drops it otherwise.
   * @param {object} frame
   */
  send(frame) {
    if (this.#socket?.isReady) this.#socket.send(frame);
  }

  /** @param {AbortSignal} signal */
  async #keepConnected(signal) {
    for (let failures = 0; !signal.aborted; failures++) {
      this.#onlineSince = undefined;
      const error = await this.#followEvents(signal).catch(asTidingsError);
      if (signal.aborted) return;
      if (this.#isFinal(error)) return this.#handlers.onRefused(error);

      // Only a link that has lasted resets the backoff. One that drops as soon as it is up goes on backing off.
      const onlineMs = this.#onlineSince === undefined ? 0 : Date.now() - this.#onlineSince;
      if (onlineMs > this.#scheduler.timing.timeout) failures = 0;
      this.#reportConnecting(error);
      await this.#scheduler.backOff(failures, error);
    }
  }

  /**
   * Returns whether every further attempt to connect would fail in the same way.
   * @param {TidingsError} error
   */
  #isFinal({ code }) {
    if (code === 'UNAUTHENTICATED') return !this.#credentials.canRenew;
    return code === 'FORBIDDEN' || code === 'INVALID_REQUEST';
  }

  /**
   * Connects, and receives events until the link fails. The reason is returned for a socket, and thrown otherwise.
   * @param {AbortSignal} signal
   * @returns {Promise<TidingsError>}
   */
  async #followEvents(signal) {
    await this.#handlers.beforeConnect();
    const setup = this.#transportChoice === 'auto' ? this.#socketSetup : undefined;

    for (;;) {
      if (setup) {
        const token = await this.#credentials.token();
        throwIfAborted(signal);
        const onFrame = (/** @type {any} */ frame) => {
          if (frame.cursor) this.#isCursorFromSocket = true;
          this.#receive(frame);
        };
        const socket = new Socket(setup, { token, cursor: this.#cursor, signal, onFrame });
        this.#socket = socket;

        const error = await socket.ended;
        const shouldPoll = !socket.isReady && POLLING_FALLBACK_CODES.includes(error.code);
        if (!shouldPoll) return error;
      }
      await this.#pollUntilSocketsWork(setup, signal);
    }
  }

  /**
   * @param {SocketSetup | undefined} setup Without it no socket is tried, and polling goes on until it fails.
   * @param {AbortSignal} signal
   */
  async #pollUntilSocketsWork(setup, signal) {
    throwIfAborted(signal);
    const polling = new AbortController();
    const stopPolling = () => polling.abort();
    signal.addEventListener('abort', stopPolling);

    try {
      const tasks = [this.#poll(polling.signal)];
      if (setup) tasks.push(this.#trySockets(setup, polling.signal));
      await Promise.race(tasks);
    } finally {
      stopPolling();
      signal.removeEventListener('abort', stopPolling);
    }
  }

  /** @param {AbortSignal} signal */
  async #poll(signal) {
    let isFirstAnswer = true;
    this.#poller = new Poller(this.#http, this.#scheduler.timing);
    const getQuery = () => this.#pollQuery();
    await this.#poller.run(getQuery, signal, (answer) => {
      for (const event of answer.events) {
        if (!signal.aborted) this.#receive(event);
      }
      throwIfAborted(signal);

      this.#cursor = answer.cursor;
      this.#isCursorFromSocket = false;
      this.#handlers.onCaughtUp(answer.resumed, answer.unread);
      if (isFirstAnswer) this.#reportOnline('polling');
      isFirstAnswer = false;
    });
  }

  #pollQuery() {
    const largeGroups = this.#largeGroups;
    // A socket may have held back merged events from before its cursor, which the hub then repeats.
    const fromSocket = largeGroups && this.#isCursorFromSocket ? true : undefined;
    return { cursor: this.#cursor, largeGroups, fromSocket };
  }

  /**
   * Opens trial sockets, and returns once one has got as far as `ready`. Polling goes on meanwhile, since some proxies
   * let the upgrade through and then swallow the frames.
   * @param {SocketSetup} setup
   * @param {AbortSignal} signal
   */
  async #trySockets(setup, signal) {
    for (let failures = INITIAL_TRIAL_FAILURES; ; failures++) {
      await this.#scheduler.backOff(failures);
      throwIfAborted(signal);

      const token = await this.#credentials.token();
      const onFrame = () => {
        if (socket.isReady) socket.end(new TidingsError('CANCELLED', 'the trial is over'));
      };
      /** @type {Socket} */
      const socket = new Socket(setup, { token, signal, onFrame });
      await socket.ended;
      if (socket.isReady) return;
    }
  }

  /** @param {any} frame */
  #receive(frame) {
    this.#cursor = frame.cursor ?? this.#cursor;
    if (frame.type === 'ready') {
      this.#handlers.onCaughtUp(frame.resumed, frame.unread);
      this.#reportOnline('socket');
    } else if (frame.type !== 'pong') {
      this.#handlers.onFrame(frame);
    }
  }

  /** @param {'socket' | 'polling'} transport */
  #reportOnline(transport) {
    this.#onlineSince ??= Date.now();
    // The hub can be reached, so calls that are waiting to retry need not wait any longer.
    this.#scheduler.wake();
    this.#handlers.onStateChange({ state: 'online', transport, error: null });
  }

  /** @param {TidingsError | null} error The reason why the last attempt ended, if there was one. */
  #reportConnecting(error) {
    const state = this.#cursor ? 'reconnecting' : 'connecting';
    this.#handlers.onStateChange({ state, transport: null, error });
  }
}
