import { TidingsError, asTidingsError, requireWanted } from '../errors.js';
import { Poller } from './poller.js';
import { Socket } from './socket.js';
/** @import { Credentials } from './credentials.js' */
/** @import { Http } from './http.js' */
/** @import { Pacer } from './pacer.js' */
/** @import { SocketSetup } from './socket.js' */
/** @import { ConnectionState, Options, TransportChoice, Unread } from '../types.js' */

/**
 * @typedef {object} Receiver
 * @property {() => Promise<void>} prepare Runs before each attempt to connect.
 * @property {(frame: any) => void} frame
 * @property {(resumed: boolean, unread: Unread) => void} caughtUp
 * @property {(state: ConnectionState) => void} state
 * @property {(error: TidingsError) => void} refused The hub will not have this client again.
 */

/** Follows the user's events from one cursor, over whichever transport works. */
export class Connection {
  #http;
  #credentials;
  #pacer;
  #receiver;
  #transport;
  /** @type {SocketSetup | undefined} */
  #socketSetup;
  /** @type {Socket | undefined} */
  #socket;
  /** @type {Poller | undefined} */
  #poller;
  /** @type {string | undefined} */
  #cursor;
  #run = new AbortController();
  /** @type {number | undefined} */
  #onlineSince;

  /**
   * @param {Options} options
   * @param {{http: Http, credentials: Credentials, pacer: Pacer}} parts
   * @param {Receiver} receiver
   */
  constructor(options, { http, credentials, pacer }, receiver) {
    this.#http = http;
    this.#credentials = credentials;
    this.#pacer = pacer;
    this.#receiver = receiver;
    this.#transport = options.transport ?? 'auto';
    const WebSocket = options.WebSocket ?? globalThis.WebSocket;
    // A socket's `connect` cannot name a user to act as.
    if (WebSocket && !options.actAs) this.#socketSetup = { WebSocket, http, credentials, timing: pacer.timing };
  }

  start() {
    this.stop();
    this.#run = new AbortController();
    this.#report(null);
    this.#keepConnected(this.#run.signal);
  }

  stop() {
    this.#run.abort();
  }

  probe() {
    this.#socket?.probe();
    this.#poller?.probe();
  }

  /** @param {TransportChoice} transport */
  setTransport(transport) {
    if (transport === this.#transport) return;
    this.#transport = transport;
    if (!this.#run.signal.aborted) this.start();
  }

  /** @param {object} frame Dropped unless a socket is ready. */
  send(frame) {
    if (this.#socket?.isReady) this.#socket.send(frame);
  }

  /** @param {AbortSignal} signal */
  async #keepConnected(signal) {
    for (let failures = 0; !signal.aborted; failures++) {
      this.#onlineSince = undefined;
      const error = await this.#follow(signal).catch(asTidingsError);
      if (signal.aborted) return;
      const isFinal = ['FORBIDDEN', 'INVALID_REQUEST'].includes(error.code);
      if (isFinal || (error.code === 'UNAUTHENTICATED' && !this.#credentials.canRenew)) {
        return this.#receiver.refused(error);
      }
      // A link that drops as soon as it is up goes on backing off.
      if (Date.now() - (this.#onlineSince ?? Infinity) > this.#pacer.timing.timeout) failures = 0;
      this.#report(error);
      await this.#pacer.backOff(failures, error);
    }
  }

  /**
   * @param {AbortSignal} signal
   * @returns {Promise<TidingsError>} Why the events stopped.
   */
  async #follow(signal) {
    await this.#receiver.prepare();
    const setup = this.#transport === 'auto' ? this.#socketSetup : undefined;
    for (;;) {
      if (setup) {
        const token = await this.#credentials.token();
        requireWanted(signal);
        const onFrame = (/** @type {any} */ frame) => this.#receive(frame);
        const socket = (this.#socket = new Socket(setup, { token, cursor: this.#cursor, signal, onFrame }));
        const error = await socket.ended;
        if (socket.isReady || !['NETWORK', 'RATE_LIMITED'].includes(error.code)) return error;
      }
      await this.#pollUntilSocketsWork(setup, signal);
    }
  }

  /**
   * @param {SocketSetup | undefined} setup
   * @param {AbortSignal} signal
   */
  async #pollUntilSocketsWork(setup, signal) {
    requireWanted(signal);
    const polling = new AbortController();
    const stop = () => polling.abort();
    signal.addEventListener('abort', stop);
    try {
      await Promise.race([this.#poll(polling.signal), ...(setup ? [this.#trySockets(setup, polling.signal)] : [])]);
    } finally {
      stop();
      signal.removeEventListener('abort', stop);
    }
  }

  /** @param {AbortSignal} signal */
  async #poll(signal) {
    let isFirst = true;
    this.#poller = new Poller(this.#http, this.#pacer.timing);
    await this.#poller.run(this.#cursor, signal, (answer) => {
      for (const event of answer.events) if (!signal.aborted) this.#receive(event);
      requireWanted(signal);
      this.#cursor = answer.cursor;
      this.#receiver.caughtUp(answer.resumed, answer.unread);
      if (isFirst) this.#reportOnline('polling');
      isFirst = false;
    });
  }

  /**
   * Returns once a trial socket has got as far as `ready`. Polling goes on meanwhile, since some proxies let the
   * upgrade through and then swallow the frames.
   * @param {SocketSetup} setup
   * @param {AbortSignal} signal
   */
  async #trySockets(setup, signal) {
    for (let failures = 2; ; failures++) {
      await this.#pacer.backOff(failures);
      requireWanted(signal);
      const onFrame = () => socket.isReady && socket.end(new TidingsError('CANCELLED', 'the trial is over'));
      /** @type {Socket} */
      const socket = new Socket(setup, { token: await this.#credentials.token(), signal, onFrame });
      await socket.ended;
      if (socket.isReady) return;
    }
  }

  /** @param {any} frame */
  #receive(frame) {
    this.#cursor = frame.cursor ?? this.#cursor;
    if (frame.type === 'ready') {
      this.#receiver.caughtUp(frame.resumed, frame.unread);
      this.#reportOnline('socket');
    } else if (frame.type !== 'pong') {
      this.#receiver.frame(frame);
    }
  }

  /** @param {'socket' | 'polling'} transport */
  #reportOnline(transport) {
    this.#onlineSince ??= Date.now();
    this.#pacer.wake();
    this.#receiver.state({ state: 'online', transport, error: null });
  }

  /** @param {TidingsError | null} error */
  #report(error) {
    this.#receiver.state({ state: this.#cursor ? 'reconnecting' : 'connecting', transport: null, error });
  }
}
