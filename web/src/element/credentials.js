// Describes what an element signs in with, and gets tokens from it. The "source" of some credentials is the one thing
// among them that counts: the app's own client, a token, a token function, a token URL or a guest's name.

import { storedValue } from '../session/storage.js';
import { HUB_URL } from './hub-http.js';
/** @import { TidingsClient } from '../session/client.js' */

/** @typedef {string | (() => string | Promise<string>)} Token */

/**
 * @typedef {object} Credentials The source is the first of `client`, `token`, `tokenUrl` and `guest` that is set.
 * @property {TidingsClient} [client]
 * @property {Token} [token]
 * @property {string} [tokenUrl] Is always absolute.
 * @property {string} [guest]
 * @property {string} [tenant]
 * @property {number} givenTick Says when they were given. A token that the source gave earlier may be another user's.
 */

/** @type {Credentials} */
export const NO_CREDENTIALS = { givenTick: 0 };

/** A guest's device id is stored under this prefix, followed by the hub's address. */
export const GUEST_KEY_PREFIX = 'tidings-guest ';
export const storedGuestDeviceId = storedValue('localStorage', GUEST_KEY_PREFIX + HUB_URL);
const MIN_DEVICE_ID_LENGTH = 16;

let lastTick = 0;

/** Returns a greater number at each call. Ticks order the events of this page, which a coarse clock would not. */
export function nextTick() {
  lastTick += 1;
  return lastTick;
}

/**
 * @param {unknown[]} a
 * @param {unknown[]} b
 */
export const shallowEqual = (a, b) => a.length === b.length && a.every((value, index) => value === b[index]);

/**
 * Returns the values that identify the source, or an empty list if there is nothing to sign in with.
 * @param {Credentials} credentials
 * @returns {unknown[]}
 */
function sourceKey({ tenant, client, token, tokenUrl, guest }) {
  if (client) return [client];
  if (token) return [tenant, 'token', token];
  if (tokenUrl) return [tenant, 'token-url', tokenUrl];
  return guest === undefined ? [] : [tenant, 'guest', guest];
}

/** @param {Credentials} credentials */
export const hasSource = (credentials) => sourceKey(credentials).length > 0;

/**
 * The same source does not mean the same user, since a token URL answers for whoever is signed in.
 * @param {Credentials} a
 * @param {Credentials} b
 */
export const haveSameSource = (a, b) => shallowEqual(sourceKey(a), sourceKey(b));

/** @param {Credentials} credentials */
export const usesTokens = ({ client, token, tokenUrl }) => !client && !!(token || tokenUrl);

/**
 * Returns whether the source is asked for each token, and so may answer for another user next time.
 * @param {Credentials} credentials
 */
export const hasDynamicTokens = (credentials) => usesTokens(credentials) && typeof credentials.token !== 'string';

/** @param {Credentials} credentials */
export async function readToken({ token, tokenUrl = '' }) {
  const source = token || (() => fetchToken(tokenUrl));
  const answer = typeof source === 'function' ? await source() : source;
  if (typeof answer !== 'string' || !answer.trim()) throw new TypeError('`token` gave no string');
  return answer.trim();
}

/** @param {string} url */
async function fetchToken(url) {
  const response = await fetch(url, { cache: 'no-store' });
  const text = (await response.text()).trim();
  if (!response.ok) throw new Error(`token-url answered ${response.status}`);
  if (!/^[\w.-]+$/.test(text)) throw new Error('token-url must answer with the token alone, as text');
  return text;
}

/**
 * Returns the client's `guest` option. The device id is stored, so that this browser stays the same guest.
 * @param {string} name
 */
export function guestIdentity(name) {
  const deviceId = storedGuestDeviceId.get() ?? randomDeviceId();
  storedGuestDeviceId.set(deviceId);
  return { deviceId, userId: name || 'guest', platform: 'web' };
}

function randomDeviceId() {
  const numbers = crypto.getRandomValues(new Uint32Array(4));
  return numbers.join('-').padEnd(MIN_DEVICE_ID_LENGTH, '-');
}
