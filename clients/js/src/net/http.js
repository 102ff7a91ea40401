// Makes the client's REST calls. It adds the credentials and a timeout, renews a refused token once, and turns a
// failed call into a `TidingsError`. Any further retry is up to the caller.

import { TidingsError, closedError, throwIfAborted } from '../errors.js';
import { KeepAlivePool } from './keep-alive-pool.js';
import { Listeners } from '../state/store.js';
import { percentEncode } from '../text.js';
import { createNormalizer } from './normalize.js';
/** @import { Credentials } from './credentials.js' */
/** @import { RetryScheduler } from './retry-scheduler.js' */
/** @import { Options } from '../types.js' */

/**
 * @typedef {object} RequestOptions
 * @property {Record<string, unknown>} [query]
 * @property {object} [json] A body to send as JSON.
 * @property {Blob} [file] A body to send as it is.
 * @property {number} [extraTimeoutMs] Added to the usual timeout, for an upload or a long poll.
 * @property {AbortSignal} [signal]
 * @property {boolean} [keepalive] Lets the request finish although the client or the page closes.
 */

/** An ordinary call counts as stalled once it has gone unanswered for this long. */
const STALL_MS = 1000;

/**
 * Builds a route from a template literal, and percent-encodes the values in it.
 * @param {TemplateStringsArray} parts
 * @param {string[]} values
 */
export function path(parts, ...values) {
  // An empty segment, `.` or `..` would lead to another route. URL parsers resolve the dots even when they are encoded.
  const unsafe = values.find((value) => /^\.{0,2}$/.test(value));
  if (unsafe !== undefined) throw new TidingsError('INVALID_REQUEST', `"${unsafe}" cannot stand in a path`);

  const encoded = values.map((value) => percentEncode(String(value)));
  return String.raw(parts, ...encoded);
}

/**
 * Builds a query string by hand, because React Native's `URLSearchParams` is incomplete.
 * @param {Record<string, unknown>} query An array repeats its name, and null and undefined are left out.
 */
function queryString(query) {
  const pairs = Object.entries(query).flatMap(([name, valueOrArray]) => {
    const values = [valueOrArray ?? []].flat();
    return values.map((value) => `${percentEncode(name)}=${percentEncode(String(value))}`);
  });
  return pairs.length ? `?${pairs.join('&')}` : '';
}

/** Calls one hub with one client's credentials. */
export class Http {
  /** @type {Listeners<void>} These run when a call is so slow that it may be waiting for a free connection. */
  stallListeners = new Listeners();
  #credentials;
  #scheduler;
  #fetch;
  #isBackend;
  /** @type {Set<AbortController>} Holds one controller for each request in flight. */
  #inFlight = new Set();

  /**
   * @param {Options} options
   * @param {Credentials} credentials
   * @param {RetryScheduler} scheduler
   */
  constructor(options, credentials, scheduler) {
    if (!/^https?:\/\/[^?#]+$/.test(options.url)) throw new TypeError('`url` must be an http:// or https:// address');
    /** The hub's address, without a slash at the end. */
    this.base = options.url.replace(/\/+$/, '');
    this.normalize = createNormalizer(this.base);
    this.#credentials = credentials;
    this.#scheduler = scheduler;
    this.#isBackend = options.actAs !== undefined;

    const fetch = options.fetch ?? globalThis.fetch;
    this.#fetch = fetch;

    /** @param {AbortSignal} signal */
    const checkHealth = async (signal) => fetch(`${this.base}/healthz`, { signal, cache: 'no-store' });
    this.pool = new KeepAlivePool(checkHealth, scheduler.timing);
    this.stallListeners.add(() => this.pool.closeDeadIfSuspect());
  }

  /**
   * Calls a route under `/v1`, and returns the parsed answer. After a 401 it tries once more with a new token, if the
   * app can give one.
   * @param {string} method
   * @param {string} route
   * @param {RequestOptions} [options]
   * @returns {Promise<any>}
   */
  async request(method, route, options = {}) {
    let mayRenewToken = this.#credentials.canRenew;
    for (;;) {
      this.#requireOnline();
      const token = await this.#credentials.token();
      const { response, text } = await this.#send(method, route, options, token);

      const isTokenRefused = response.status === 401;
      if (isTokenRefused) this.#credentials.discard(token);
      if (!isTokenRefused || !mayRenewToken) return this.#parseAnswer(response, text);
      mayRenewToken = false;
    }
  }

  /**
   * Asks the hub for the id of a token's user, without taking the token into use.
   * @param {string} token
   * @returns {Promise<string>}
   */
  async fetchUserId(token) {
    const { response, text } = await this.#send('GET', '/me', {}, token);
    return this.#parseAnswer(response, text).id;
  }

  abortAll() {
    this.pool.stop();
    for (const controller of this.#inFlight) controller.abort();
  }

  #requireOnline() {
    if (this.#scheduler.closed) throw closedError();
    if (this.#scheduler.offline) throw new TidingsError('OFFLINE', 'the client is offline');
  }

  /**
   * Sends one request, and reads the whole response within the timeout.
   * @param {string} method
   * @param {string} route
   * @param {RequestOptions} options
   * @param {string | undefined} token
   */
  async #send(method, route, { query = {}, json, file, extraTimeoutMs = 0, signal, keepalive }, token) {
    if (!keepalive) this.#requireOnline();
    const url = `${this.base}/v1${route}${queryString(query)}`;
    const headers = { ...this.#credentials.headers(token), ...(json && { 'Content-Type': 'application/json' }) };
    const body = file ?? JSON.stringify(json);
    // With `no-store` Chromium repeats the preflight for every call, so it is set only on a GET, which can be cached.
    const cache = method === 'GET' ? 'no-store' : 'default';

    const controller = new AbortController();
    const abort = () => controller.abort();
    const stopTimers = this.#startTimers(controller, extraTimeoutMs);
    signal?.addEventListener('abort', abort);
    if (!keepalive) this.#inFlight.add(controller);

    try {
      throwIfAborted(signal);
      // Browsers refuse a `fetch` that is called as another object's method.
      const fetch = this.#fetch;
      const response = await fetch(url, { method, headers, body, signal: controller.signal, cache, keepalive });
      return { response, text: await response.text() };
    } catch (cause) {
      // A request that was aborted on purpose fails with `CLOSED`, `OFFLINE` or `CANCELLED` instead.
      this.#requireOnline();
      throwIfAborted(signal);
      throw new TidingsError('NETWORK', `no answer from the hub: ${cause}`, { cause });
    } finally {
      stopTimers();
      signal?.removeEventListener('abort', abort);
      this.#inFlight.delete(controller);
    }
  }

  /**
   * Starts the timers that abort a request and report it as stalled, and returns the function that stops them.
   * @param {AbortController} controller
   * @param {number} extraTimeoutMs
   */
  #startTimers(controller, extraTimeoutMs) {
    const timeoutTimer = setTimeout(() => {
      controller.abort(new Error('it took too long'));
      this.pool.closeDead();
    }, this.#scheduler.timing.timeout + extraTimeoutMs);

    // Uploads and long polls are slow by nature, and a backend does not have a browser's limit on connections.
    const canStall = !extraTimeoutMs && !this.#isBackend;
    const stallTimer = canStall ? setTimeout(() => this.stallListeners.emit(), STALL_MS) : undefined;

    return () => {
      clearTimeout(timeoutTimer);
      clearTimeout(stallTimer);
    };
  }

  /**
   * Returns the answer of a successful response, and throws the error of any other.
   * @param {Response} response
   * @param {string} text
   */
  #parseAnswer({ ok, status, headers }, text) {
    if (status === 204) return undefined;

    let answer;
    try {
      answer = this.normalize(JSON.parse(text));
    } catch {
      // A success that is not JSON comes from something in between, such as a hotel's login page.
      if (ok) throw new TidingsError('NETWORK', 'the answer is not from the hub', { status });
    }
    if (ok) return answer;

    const code = answer?.code ?? 'UNEXPECTED_ANSWER';
    const message = answer?.detail ?? `HTTP status ${status}`;
    const retryAfter = Number(headers.get('Retry-After')) || undefined;
    throw new TidingsError(code, message, { status, requestId: answer?.requestId, retryAfter });
  }
}
