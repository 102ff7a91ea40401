// Wraps one WebSocket to the hub. It signs in with a `connect` frame, pings when the link is quiet, gives up when no
// answer comes, and renews its token before that expires. It never reconnects: its owner opens a new `Socket` for that.

import { claimsOf } from './credentials.js';
import { TidingsError, throwIfAborted } from '../errors.js';
/** @import { Credentials } from './credentials.js' */
/** @import { Http } from './http.js' */
/** @import { LargeGroups, SocketClass, Timing } from '../types.js' */

/**
 * @typedef {{WebSocket: SocketClass, http: Http, credentials: Credentials, timing: Timing, largeGroups?: LargeGroups}}
 *   SocketSetup
 */
/** @typedef {ReturnType<typeof setTimeout> | undefined} Timer */

/**
 * Maps the hub's close codes to error codes. Any other close code counts as a fault of the network. That includes 4400,
 * with which the hub closes when the `connect` frame was held up on the way.
 * @type {Record<number, string>}
 */
const ERRORS_BY_CLOSE_CODE = {
  1012: 'UNAVAILABLE',
  4401: 'UNAUTHENTICATED',
  4403: 'FORBIDDEN',
  4429: 'RATE_LIMITED',
  4503: 'UNAVAILABLE',
};
/** A link that is suspected to be dead gets only this long to answer a ping. */
const PROBE_TIMEOUT_MS = 3000;
/** A token is renewed this long before it expires, or halfway there if that is later. */
const RENEWAL_LEAD_MS = 30_000;
/** A token with no more time left than this is not renewed, so that ever shorter waits come to an end. */
const MIN_RENEWABLE_MS = 500;
/** `setTimeout` fires at once when it is given a longer delay. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** One socket, from its `connect` frame to its end. */
export class Socket {
  /** This turns true with the hub's `ready` frame, which follows the replay, and stays true after the socket ends. */
  isReady = false;
  #setup;
  #webSocket;
  #token;
  #hasEnded = false;
  #isAwaitingProbe = false;
  /** @type {(error: TidingsError) => void} */
  #resolveEnded = () => {};
  /** @type {Timer} Fires when the hub has been silent for too long, either to ping it or to give up. */
  #silenceTimer;
  /** @type {Timer} */
  #renewalTimer;

  /**
   * @param {SocketSetup} setup
   * @param {{token?: string, cursor?: string, signal: AbortSignal, onFrame: (frame: any) => void}} options The hub
   *   replays the events after `cursor`. The signal ends the socket.
   */
  constructor(setup, { token, cursor, signal, onFrame }) {
    this.#setup = setup;
    this.#token = token;
    /** @type {Promise<TidingsError>} Resolves with the reason why the socket ended. It never rejects. */
    this.ended = new Promise((resolve) => {
      this.#resolveEnded = resolve;
    });

    const cancel = () => this.end(new TidingsError('CANCELLED', 'the socket is no longer wanted'));
    this.ended.then(() => signal.removeEventListener('abort', cancel));
    signal.addEventListener('abort', cancel);

    try {
      throwIfAborted(signal);
      const base = setup.http.base.replace(/^http/, 'ws');
      this.#webSocket = new setup.WebSocket(`${base}/v1/ws`);
    } catch (cause) {
      this.end(new TidingsError('NETWORK', `a socket cannot be opened: ${cause}`, { cause }));
      return;
    }

    const { credentials, largeGroups } = setup;
    this.#webSocket.onopen = () => {
      this.send({ type: 'connect', ...credentials.connectFields(token), cursor, largeGroups });
    };
    this.#webSocket.onmessage = (/** @type {{data: string}} */ { data }) => this.#receive(data, onFrame);
    this.#webSocket.onerror = () => this.end(new TidingsError('NETWORK', 'the socket failed'));
    this.#webSocket.onclose = (/** @type {CloseEvent} */ event) => this.#handleClose(event);
    this.#expectFrame();
  }

  /** @param {object} frame */
  send(frame) {
    if (!this.#hasEnded) this.#webSocket.send(JSON.stringify(frame));
  }

  /** Pings the hub with a short timeout. After sleep or a change of network, a dead socket still looks open. */
  probe() {
    if (!this.isReady || this.#hasEnded || this.#isAwaitingProbe) return;
    this.#isAwaitingProbe = true;
    this.send({ type: 'ping' });
    this.#expectFrame(Math.min(PROBE_TIMEOUT_MS, this.#setup.timing.timeout));
  }

  /**
   * Ends the socket at once. It does not wait for the closing handshake, which a dead link never finishes.
   * @param {TidingsError} error
   */
  end(error) {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    clearTimeout(this.#silenceTimer);
    clearTimeout(this.#renewalTimer);

    this.#webSocket?.close();
    // The `ws` package would otherwise keep the process alive for that handshake.
    this.#webSocket?.terminate?.();
    this.#resolveEnded(error);
  }

  /** @param {CloseEvent} event */
  #handleClose({ code, reason }) {
    const errorCode = ERRORS_BY_CLOSE_CODE[code] ?? 'NETWORK';
    if (errorCode === 'UNAUTHENTICATED') this.#setup.credentials.discard(this.#token);
    this.end(new TidingsError(errorCode, `the socket closed with ${code} ${reason}`.trim()));
  }

  /**
   * @param {string} data
   * @param {(frame: any) => void} onFrame
   */
  #receive(data, onFrame) {
    if (this.#hasEnded) return;

    let frame;
    try {
      frame = this.#setup.http.normalize(JSON.parse(data));
    } catch (cause) {
      this.end(new TidingsError('NETWORK', 'a frame is not from the hub', { cause }));
      return;
    }

    if (frame.type === 'ready') {
      this.isReady = true;
      this.#scheduleRenewal();
    }

    // Any frame shows that the link is alive. Until `ready`, the next one is due without a ping.
    this.#isAwaitingProbe = false;
    if (this.isReady) this.#pingWhenQuiet();
    else this.#expectFrame();

    onFrame(frame);
  }

  #pingWhenQuiet() {
    clearTimeout(this.#silenceTimer);
    this.#silenceTimer = setTimeout(() => {
      this.send({ type: 'ping' });
      this.#expectFrame();
    }, this.#setup.timing.heartbeat);
  }

  /** Ends the socket unless a frame arrives in time. */
  #expectFrame(timeoutMs = this.#setup.timing.timeout) {
    clearTimeout(this.#silenceTimer);
    this.#silenceTimer = setTimeout(() => {
      // Whatever has killed a working socket has probably killed the idle HTTP connections too.
      if (this.isReady) this.#setup.http.pool.closeDead();
      this.end(new TidingsError('NETWORK', 'the socket has gone silent'));
    }, timeoutMs);
  }

  /**
   * Arranges to renew the token before it expires. If that fails, or the local clock is wrong, the hub closes with 4401
   * and the next socket gets a new token.
   */
  #scheduleRenewal() {
    const expiresAt = (claimsOf(this.#token ?? '').exp ?? 0) * 1000;
    const remainingMs = expiresAt - Date.now();
    const hasTimeLeft = remainingMs > MIN_RENEWABLE_MS;
    if (!this.#setup.credentials.canRenew || this.#hasEnded || !hasTimeLeft) return;

    const delayMs = Math.max(remainingMs / 2, remainingMs - RENEWAL_LEAD_MS);
    this.#renewalTimer = setTimeout(() => this.#renewToken(), Math.min(MAX_TIMER_MS, delayMs));
  }

  async #renewToken() {
    const { credentials } = this.#setup;
    credentials.discard(this.#token);
    const token = await credentials.token().catch(() => this.#token);

    if (token !== this.#token) this.send({ type: 'refresh', token });
    this.#token = token;
    this.#scheduleRenewal();
  }
}
