// Makes every call from the console to the hub's REST API, as the tenant's backend. The server key lives in this
// module's memory and nowhere else, so a reload signs the operator out. A `route` is a path below `/v1`.

import { TidingsError } from '../../../clients/js/src/errors.js';
import { percentEncode } from '../../../clients/js/src/text.js';
/** @import { Page } from '../session/client.js' */

export { path } from '../../../clients/js/src/net/http.js';

/** @typedef {Record<string, string | number | string[] | null | undefined>} Query An array repeats the parameter. */
/** @typedef {{query?: Query, json?: unknown}} RequestOptions */
/**
 * Fetches one page of a list. A null token asks for the first page.
 * @template T
 * @typedef {(pageToken: string | null) => Promise<Pick<Page<T>, 'items' | 'nextPageToken'>>} PageFetcher
 */

/** The API is called in the page's own folder, so that the console at `/t/ID/console` works on the tenant `ID`. */
export const BASE = new URL('.', location.href).href.slice(0, -1);

/** @type {Record<string, string> | undefined} These headers exist only while an operator is signed in. */
let authHeaders;
/** @type {(problem: string) => void} */
let onKeyRefused = () => {};

/**
 * Checks the server key and keeps it for later calls. It tries the key on the settings, which only the backend may
 * read, so a user's token is refused too.
 * @param {string} key
 * @param {string} operator
 */
export async function signIn(key, operator) {
  const headers = { Authorization: `Bearer ${key}`, 'X-Operator': percentEncode(operator) };
  await fetchOrThrow('/v1/settings', { headers });
  authHeaders = headers;
}

/** @param {typeof onKeyRefused} listener It is called when the key stops working, as after a rotation. */
export function setKeyRefusedListener(listener) {
  onKeyRefused = listener;
}

/**
 * Returns a successful response, and throws a `TidingsError` for anything else.
 * @param {string} urlPath
 * @param {RequestInit} [request]
 */
async function fetchOrThrow(urlPath, request) {
  const response = await fetch(BASE + urlPath, { ...request, cache: 'no-store' }).catch((cause) => {
    throw new TidingsError('NETWORK', 'no answer from the hub', { cause });
  });
  if (response.ok) return response;

  const { status } = response;
  const problem = await response.json().catch(() => null);
  const code = problem?.code ?? 'UNEXPECTED_ANSWER';
  throw new TidingsError(code, problem?.detail ?? `HTTP status ${status}`, { status });
}

/**
 * Returns the query with its `?`, or an empty string. Null and undefined values are left out.
 * @param {Query} query
 */
function queryString(query) {
  const parameters = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) {
    const values = Array.isArray(value) ? value : [value];
    for (const item of values) {
      if (item !== null && item !== undefined) parameters.append(name, `${item}`);
    }
  }
  const text = parameters.toString();
  return text ? `?${text}` : '';
}

/**
 * Calls the API with the server key, and signs the operator out if the hub refuses that key.
 * @param {string} method
 * @param {string} route
 * @param {RequestOptions} [options]
 */
export async function request(method, route, { query = {}, json } = {}) {
  const usedAuthHeaders = authHeaders;
  // Refused calls count as failed logins, so a view that is left over must not make any.
  if (!usedAuthHeaders) throw new TidingsError('UNAUTHENTICATED', 'sign in first');

  const headers = { ...usedAuthHeaders };
  if (json !== undefined) headers['Content-Type'] = 'application/json';

  try {
    return await fetchOrThrow(`/v1${route}${queryString(query)}`, { method, headers, body: JSON.stringify(json) });
  } catch (error) {
    const isKeyRefused = error instanceof TidingsError && error.status === 401;
    // A late refusal of an earlier key must not end a newer sign-in.
    if (isKeyRefused && authHeaders === usedAuthHeaders) {
      authHeaders = undefined;
      onKeyRefused(error.message);
    }
    throw error;
  }
}

/**
 * Makes a change, and returns the response's JSON if it has any.
 * @param {'POST' | 'PUT' | 'PATCH' | 'DELETE'} method
 * @param {string} route
 * @param {unknown} [json]
 * @returns {Promise<any>}
 */
export async function send(method, route, json) {
  const response = await request(method, route, { json });
  return response.status === 204 ? undefined : response.json();
}

/**
 * @param {string} route
 * @param {Query} [query]
 * @returns {Promise<any>}
 */
export async function get(route, query) {
  const response = await request('GET', route, { query });
  return response.json();
}

/**
 * Works like `get`, but returns null for what does not exist.
 * @param {string} route
 */
export function getOrNull(route) {
  return get(route).catch((error) => {
    if (error.code === 'NOT_FOUND') return null;
    throw error;
  });
}

/**
 * Reads a path that is outside `/v1` and needs no key.
 * @param {string} urlPath
 * @returns {Promise<any>}
 */
export async function getPublic(urlPath) {
  const response = await fetchOrThrow(urlPath);
  return response.json();
}

/**
 * @param {string} route
 * @param {Query} [query]
 * @returns {PageFetcher<any>}
 */
export const pageFetcher = (route, query) => (pageToken) => get(route, { ...query, pageToken });

/**
 * Reads every page of a list. It is meant for the lists that the hub keeps short.
 * @param {string} route
 * @returns {Promise<any[]>}
 */
export async function getAll(route) {
  const items = [];
  let pageToken = null;
  do {
    const page = await get(route, { pageToken });
    items.push(...page.items);
    pageToken = page.nextPageToken;
  } while (pageToken);
  return items;
}
