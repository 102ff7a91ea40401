import { claimsOf } from './credentials.js';
import { TidingsError, requireWanted } from '../errors.js';
/** @import { Credentials } from './credentials.js' */
/** @import { Http } from './http.js' */
/** @import { SocketClass, Timing } from '../types.js' */

/** @typedef {{WebSocket: SocketClass, http: Http, credentials: Credentials, timing: Timing}} SocketSetup */
/** @typedef {ReturnType<typeof setTimeout> | undefined} Timer */

/**
 * Any other code counts as a fault of the network. So does 4400, which says that our `connect` was held up on the way.
 * @type {Record<number, string>}
 */
const CLOSE_CODES = {
  1012: 'UNAVAILABLE',
  4401: 'UNAUTHENTICATED',
  4403: 'FORBIDDEN',
  4429: 'RATE_LIMITED',
  4503: 'UNAVAILABLE',
};
/** How long a link that is in doubt may take to answer. */
const PROBE_TIMEOUT = 3000;
const RENEWAL_LEAD = 30_000;
const LONGEST_TIMER = 2 ** 31 - 1;

/** One socket, from its `connect` to its end. It watches the link, and renews its token in time. */
export class Socket {
  isReady = false;
  #setup;
  #socket;
  #token;
  #hasEnded = false;
  #isProbed = false;
  /** @type {(error: TidingsError) => void} */
  #resolve = () => {};
  /** @type {Timer} */
  #watchdog;
  /** @type {Timer} */
  #renewal;

  /**
   * @param {SocketSetup} setup
   * @param {{token?: string, cursor?: string, signal: AbortSignal, onFrame: (frame: any) => void}} use
   */
  constructor(setup, { token, cursor, signal, onFrame }) {
    this.#setup = setup;
    this.#token = token;
    const cancel = () => this.end(new TidingsError('CANCELLED', 'the socket is no longer wanted'));
    /** @type {Promise<TidingsError>} Why it ended. */
    this.ended = new Promise((resolve) => (this.#resolve = resolve));
    this.ended.then(() => signal.removeEventListener('abort', cancel));
    signal.addEventListener('abort', cancel);
    try {
      requireWanted(signal);
      this.#socket = new setup.WebSocket(`${setup.http.base.replace(/^http/, 'ws')}/v1/ws`);
    } catch (cause) {
      this.end(new TidingsError('NETWORK', `a socket cannot be opened: ${cause}`, { cause }));
      return;
    }
    this.#socket.onopen = () => this.send({ type: 'connect', ...setup.credentials.connectFields(token), cursor });
    this.#socket.onmessage = (/** @type {{data: string}} */ { data }) => this.#receive(data, onFrame);
    this.#socket.onerror = () => this.end(new TidingsError('NETWORK', 'the socket failed'));
    this.#socket.onclose = (/** @type {{code: number, reason: string}} */ { code, reason }) => {
      if (code === 4401) setup.credentials.discard(this.#token);
      this.end(new TidingsError(CLOSE_CODES[code] ?? 'NETWORK', `the socket closed with ${code} ${reason}`.trim()));
    };
    this.#expectFrame();
  }

  /** @param {object} frame */
  send(frame) {
    if (!this.#hasEnded) this.#socket.send(JSON.stringify(frame));
  }

  /** After sleep or a change of network, a dead socket still looks open. */
  probe() {
    if (!this.isReady || this.#hasEnded || this.#isProbed) return;
    this.#isProbed = true;
    this.send({ type: 'ping' });
    this.#expectFrame(Math.min(PROBE_TIMEOUT, this.#setup.timing.timeout));
  }

  /**
   * Does not wait for the closing handshake, which a dead link never finishes.
   * @param {TidingsError} error
   */
  end(error) {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    clearTimeout(this.#watchdog);
    clearTimeout(this.#renewal);
    this.#socket?.close();
    // The `ws` package would otherwise keep the process alive for that handshake.
    this.#socket?.terminate?.();
    this.#resolve(error);
  }

  /**
   * @param {string} data
   * @param {(frame: any) => void} onFrame
   */
  #receive(data, onFrame) {
    if (this.#hasEnded) return;
    let frame;
    try {
      frame = this.#setup.http.reviver(JSON.parse(data));
    } catch (cause) {
      return this.end(new TidingsError('NETWORK', 'a frame is not from the hub', { cause }));
    }
    if (frame.type === 'ready') {
      this.isReady = true;
      this.#planRenewal();
    }
    this.#isProbed = false;
    if (this.isReady) this.#pingWhenQuiet();
    else this.#expectFrame();
    onFrame(frame);
  }

  #pingWhenQuiet() {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => {
      this.send({ type: 'ping' });
      this.#expectFrame();
    }, this.#setup.timing.heartbeat);
  }

  #expectFrame(timeout = this.#setup.timing.timeout) {
    clearTimeout(this.#watchdog);
    const giveUp = () => {
      if (this.isReady) this.#setup.http.kept.closeDead();
      this.end(new TidingsError('NETWORK', 'the socket has gone silent'));
    };
    this.#watchdog = setTimeout(giveUp, timeout);
  }

  /** If this fails, or the local clock is wrong, the hub closes with 4401 and the next socket gets a new token. */
  #planRenewal() {
    const { credentials } = this.#setup;
    const left = (claimsOf(this.#token ?? '').exp ?? 0) * 1000 - Date.now();
    if (!credentials.canRenew || this.#hasEnded || !(left > 500)) return;
    const renew = async () => {
      credentials.discard(this.#token);
      const token = await credentials.token().catch(() => this.#token);
      if (token !== this.#token) this.send({ type: 'refresh', token });
      this.#token = token;
      this.#planRenewal();
    };
    this.#renewal = setTimeout(renew, Math.min(LONGEST_TIMER, Math.max(left / 2, left - RENEWAL_LEAD)));
  }
}
