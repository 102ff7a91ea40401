// What an element signs in with.

import { kept } from '../session/storage.js';
import { HUB } from './hub-http.js';
/** @import { TidingsClient } from '../session/client.js' */

/** @typedef {string | (() => string | Promise<string>)} Token */

/**
 * @typedef {object} Credentials The first of `client`, `token`, `tokenUrl` and `guest` that is there counts.
 * @property {TidingsClient} [client]
 * @property {Token} [token]
 * @property {string} [tokenUrl] An absolute address.
 * @property {string} [guest]
 * @property {string} [tenant]
 * @property {number} since The moment at which they were given. An older answer of their source may be another user's.
 */

/** The address of the guest's hub follows it. */
export const GUEST_KEY = 'tidings-guest ';
export const guestDeviceId = kept('localStorage', GUEST_KEY + HUB);

let lastMoment = 0;

/** A number that is greater at each call. It orders what happens in this page, which a coarse clock would not. */
export const moment = () => ++lastMoment;

/**
 * @param {unknown[]} one
 * @param {unknown[]} other
 */
export const isSame = (one, other) => one.length === other.length && one.every((it, at) => it === other[at]);

/**
 * Equal keys mean the same source of tokens. That is not the same user, since a route answers for whoever is signed in.
 * @param {Credentials} credentials
 * @returns {unknown[]} Empty if there is nothing to sign in with.
 */
export function keyOf({ tenant, client, token, tokenUrl, guest }) {
  if (client) return [client];
  if (token) return [tenant, 'token', token];
  if (tokenUrl) return [tenant, 'token-url', tokenUrl];
  return guest === undefined ? [] : [tenant, 'guest', guest];
}

/** @param {Credentials} credentials */
export const usesTokens = ({ client, token, tokenUrl }) => !client && !!(token || tokenUrl);

/**
 * Whether their source is asked for each token, and so may answer for another user next time.
 * @param {Credentials} credentials
 */
export const asksForTokens = (credentials) => usesTokens(credentials) && typeof credentials.token !== 'string';

/** @param {Credentials} credentials */
export async function readToken({ token, tokenUrl = '' }) {
  const source = token || (() => fetchToken(tokenUrl));
  const answer = typeof source === 'function' ? await source() : source;
  if (typeof answer !== 'string' || !answer.trim()) throw new TypeError('`token` gave no string');
  return answer.trim();
}

/** @param {string} address */
async function fetchToken(address) {
  const response = await fetch(address, { cache: 'no-store' });
  const text = (await response.text()).trim();
  if (!response.ok) throw new Error(`token-url answered ${response.status}`);
  if (!/^[\w.-]+$/.test(text)) throw new Error('token-url must answer with the token alone, as text');
  return text;
}

/** @param {string} name */
export function guestNamed(name) {
  const deviceId = guestDeviceId.get() ?? crypto.getRandomValues(new Uint32Array(4)).join('-').padEnd(16, '-');
  guestDeviceId.set(deviceId);
  return { deviceId, userId: name || 'guest', platform: 'web' };
}
