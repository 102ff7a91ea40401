import { TidingsError, closedError, requireWanted } from '../errors.js';
import { KeptConnections } from './keep-alive-pool.js';
import { Listeners } from '../state/store.js';
import { percentEncode } from '../text.js';
import { reviver } from './normalize.js';
/** @import { Credentials } from './credentials.js' */
/** @import { Pacer } from './pacer.js' */
/** @import { Options } from '../types.js' */

/**
 * @typedef {object} Call
 * @property {Record<string, unknown>} [query]
 * @property {object} [json]
 * @property {Blob} [file]
 * @property {number} [patience] Milliseconds on top of the usual timeout.
 * @property {AbortSignal} [signal]
 */

const STALL = 1000;

/**
 * A template tag that percent-encodes its values.
 * @param {TemplateStringsArray} parts
 * @param {string[]} values
 */
export function path(parts, ...values) {
  // URL parsers resolve these even when encoded, so the call would reach another route.
  const bad = values.find((value) => /^\.{0,2}$/.test(value));
  if (bad !== undefined) throw new TidingsError('INVALID_REQUEST', `"${bad}" cannot stand in a path`);
  return String.raw(parts, ...values.map((value) => percentEncode(String(value))));
}

/**
 * React Native's `URLSearchParams` is incomplete.
 * @param {Record<string, unknown>} query An array repeats its name.
 */
function queryString(query) {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => `${percentEncode(name)}=${percentEncode(String(value))}`),
  );
  return pairs.length ? `?${pairs.join('&')}` : '';
}

export class Http {
  /** @type {Listeners<void>} Told when a call is so slow that it may be waiting for a connection. */
  stalls = new Listeners();
  #credentials;
  #pacer;
  #fetch;
  #isBackend;
  /** @type {Set<AbortController>} */
  #running = new Set();

  /**
   * @param {Options} options
   * @param {Credentials} credentials
   * @param {Pacer} pacer
   */
  constructor(options, credentials, pacer) {
    if (!/^https?:\/\/[^?#]+$/.test(options.url)) throw new TypeError('`url` must be an http:// or https:// address');
    this.base = options.url.replace(/\/+$/, '');
    this.reviver = reviver(this.base);
    this.#credentials = credentials;
    this.#pacer = pacer;
    this.#isBackend = options.actAs !== undefined;
    const fetch = (this.#fetch = options.fetch ?? globalThis.fetch);
    this.kept = new KeptConnections(
      async (signal) => fetch(`${this.base}/healthz`, { signal, cache: 'no-store' }),
      pacer.timing,
    );
    this.stalls.add(() => this.kept.closeDeadIfInDoubt());
  }

  /**
   * @param {string} method
   * @param {string} route
   * @param {Call} [call]
   * @returns {Promise<any>}
   */
  async request(method, route, call = {}) {
    for (let mayRenew = this.#credentials.canRenew; ; mayRenew = false) {
      this.#requireOnline();
      const token = await this.#credentials.token();
      const { response, text } = await this.#exchange(method, route, call, token);
      if (response.status === 401) this.#credentials.discard(token);
      if (response.status !== 401 || !mayRenew) return this.#read(response, text);
    }
  }

  /**
   * Asks the hub whose a token is, without taking it into use.
   * @param {string} token
   * @returns {Promise<string>} The user's id.
   */
  async userOf(token) {
    const { response, text } = await this.#exchange('GET', '/me', {}, token);
    return this.#read(response, text).id;
  }

  abortAll() {
    this.kept.stop();
    for (const controller of this.#running) controller.abort();
  }

  #requireOnline() {
    if (this.#pacer.closed) throw closedError();
    if (this.#pacer.offline) throw new TidingsError('OFFLINE', 'the client is offline');
  }

  /**
   * @param {string} method
   * @param {string} route
   * @param {Call} call
   * @param {string | undefined} token
   */
  async #exchange(method, route, { query = {}, json, file, patience = 0, signal }, token) {
    this.#requireOnline();
    const url = `${this.base}/v1${route}${queryString(query)}`;
    const headers = { ...this.#credentials.headers(token), ...(json && { 'Content-Type': 'application/json' }) };
    const body = file ?? JSON.stringify(json);

    const controller = new AbortController();
    const abort = () => controller.abort();
    const timer = setTimeout(() => {
      controller.abort(new Error('it took too long'));
      this.kept.closeDead();
    }, this.#pacer.timing.timeout + patience);
    const stall = patience || this.#isBackend ? undefined : setTimeout(() => this.stalls.tell(), STALL);
    signal?.addEventListener('abort', abort);
    this.#running.add(controller);
    try {
      requireWanted(signal);
      // Browsers refuse a `fetch` that is called as another object's method.
      const fetch = this.#fetch;
      // With `no-store` Chromium repeats the preflight for every call, and only a GET meets the cache.
      const cache = method === 'GET' ? 'no-store' : 'default';
      const response = await fetch(url, { method, headers, body, signal: controller.signal, cache });
      return { response, text: await response.text() };
    } catch (cause) {
      this.#requireOnline();
      requireWanted(signal);
      throw new TidingsError('NETWORK', `no answer from the hub: ${cause}`, { cause });
    } finally {
      clearTimeout(timer);
      clearTimeout(stall);
      signal?.removeEventListener('abort', abort);
      this.#running.delete(controller);
    }
  }

  /**
   * @param {Response} response
   * @param {string} text
   */
  #read({ ok, status, headers }, text) {
    if (status === 204) return undefined;
    let answer;
    try {
      answer = this.reviver(JSON.parse(text));
    } catch {
      // A success that is not JSON comes from something in between, such as a hotel's login page.
      if (ok) throw new TidingsError('NETWORK', 'the answer is not from the hub', { status });
    }
    if (ok) return answer;
    const details = {
      status,
      requestId: answer?.requestId,
      retryAfter: Number(headers.get('Retry-After')) || undefined,
    };
    throw new TidingsError(answer?.code ?? 'UNEXPECTED_ANSWER', answer?.detail ?? `HTTP status ${status}`, details);
  }
}
