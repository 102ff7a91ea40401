// Every call of the console. The server key lives in this module's memory, and nowhere else.

import { TidingsError } from '../../../clients/js/src/errors.js';
import { percentEncode } from '../../../clients/js/src/text.js';
/** @import { Page } from '../session/client.js' */

export { path } from '../../../clients/js/src/net/http.js';

/** @typedef {Record<string, string | number | string[] | null | undefined>} Query An array repeats its name. */
/** @typedef {{query?: Query, json?: unknown}} Call */
/**
 * @template T
 * @typedef {(pageToken: string | null) => Promise<Pick<Page<T>, 'items' | 'nextPageToken'>>} Pages
 */

/** The page's own folder, so that `/t/ID/console` picks the tenant. */
export const BASE = new URL('.', location.href).href.slice(0, -1);

/** @type {Record<string, string> | undefined} */
let credentials;
/** @type {(problem: string) => void} */
let onRefusal = () => {};

/**
 * Only the backend may read the settings, so this refuses a user's token too.
 * @param {string} key
 * @param {string} operator
 */
export async function signIn(key, operator) {
  const headers = { Authorization: `Bearer ${key}`, 'X-Operator': percentEncode(operator) };
  await exchange('/v1/settings', { headers });
  credentials = headers;
}

/** @param {typeof onRefusal} listener Told when the key stops working, as after a rotation. */
export function whenKeyIsRefused(listener) {
  onRefusal = listener;
}

/**
 * @param {string} address
 * @param {RequestInit} [request]
 */
async function exchange(address, request) {
  const response = await fetch(BASE + address, { ...request, cache: 'no-store' }).catch((cause) => {
    throw new TidingsError('NETWORK', 'no answer from the hub', { cause });
  });
  if (response.ok) return response;
  const { status } = response;
  const problem = await response.json().catch(() => null);
  throw new TidingsError(problem?.code ?? 'UNEXPECTED_ANSWER', problem?.detail ?? `HTTP status ${status}`, { status });
}

/**
 * @param {string} method
 * @param {string} route
 * @param {Call} [call]
 */
export async function request(method, route, { query = {}, json } = {}) {
  const used = credentials;
  // Refused calls count as failed logins, so a view that is left over must not make any.
  if (!used) throw new TidingsError('UNAUTHENTICATED', 'sign in first');
  const pairs = Object.entries(query).flatMap(([name, values]) => [values ?? []].flat().map((it) => [name, `${it}`]));
  const search = pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : '';
  const headers = { ...used, ...(json !== undefined && { 'Content-Type': 'application/json' }) };
  try {
    return await exchange(`/v1${route}${search}`, { method, headers, body: JSON.stringify(json) });
  } catch (error) {
    if (error instanceof TidingsError && error.status === 401 && credentials === used) {
      credentials = undefined;
      onRefusal(error.message);
    }
    throw error;
  }
}

/**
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
export const get = async (route, query) => (await request('GET', route, { query })).json();

/**
 * Gives null for what does not exist.
 * @param {string} route
 */
export const find = (route) => get(route).catch((error) => (error.code === 'NOT_FOUND' ? null : Promise.reject(error)));

/**
 * Reads what is outside `/v1` and needs no key.
 * @param {string} address
 * @returns {Promise<any>}
 */
export const getPublic = async (address) => (await exchange(address)).json();

/**
 * @param {string} route
 * @param {Query} [query]
 * @returns {Pages<any>}
 */
export const pages = (route, query) => (pageToken) => get(route, { ...query, pageToken });

/**
 * Every page of a list that the hub keeps short.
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
