// Prepares a guest's identity for the hub. A guest has no token, and signs in with a device id, a user id and a
// platform. These may be almost any text, and must reach the hub the same in REST headers as in a socket's frame.

import { toByteString, wellFormed } from '../text.js';
/** @import { Guest } from '../types.js' */

/** Matches Unicode's White_Space, which the hub trims from a header. It is `\s` without U+FEFF and with U+0085. */
const WHITE_SPACE = /[^\S\ufeff]|\u0085/;

const FNV_OFFSET_BASIS = 0xcbf29ce484222325n;
const FNV_PRIME = 0x100000001b3n;

/**
 * Brings a guest's values into the form that survives a header, so that REST and the socket name the same guest.
 * @param {Guest} guest
 * @returns {Guest}
 */
export function normalizeGuest(guest) {
  return {
    deviceId: normalizeField(guest, 'deviceId'),
    userId: normalizeField(guest, 'userId'),
    platform: normalizeField(guest, 'platform'),
  };
}

/**
 * @param {Guest} guest
 * @param {keyof Guest} name
 */
function normalizeField(guest, name) {
  const text = String(guest[name] ?? '');
  const characters = [...wellFormed(text)];
  while (WHITE_SPACE.test(characters.at(-1) ?? '')) characters.pop();
  while (WHITE_SPACE.test(characters[0] ?? '')) characters.shift();

  if (characters.some(isForbiddenInHeader)) {
    throw new TypeError(`\`guest.${name}\` holds a control character, which no header can carry`);
  }
  return characters.join('');
}

/** @param {string} character */
const isForbiddenInHeader = (character) => (character < ' ' && character !== '\t') || character === '\x7f';

/**
 * Returns a guest's headers. They are encoded because `fetch` sends one byte a character, and the hub reads UTF-8.
 * @param {Guest} guest
 */
export const guestHeaders = ({ deviceId, userId, platform }) => ({
  'X-Device-Id': toByteString(deviceId),
  'X-User-Id': toByteString(userId),
  'X-Platform': toByteString(platform),
});

/**
 * Returns a name that tells guests apart in storage keys without giving away the device id, which is their password.
 * The hash is 64-bit FNV-1a.
 * @param {Guest} guest
 */
export function guestFingerprint({ deviceId, userId }) {
  let hash = FNV_OFFSET_BASIS;
  for (const byte of toByteString(`${deviceId}\n${userId}`)) {
    hash ^= BigInt(byte.charCodeAt(0));
    hash = BigInt.asUintN(64, hash * FNV_PRIME);
  }
  return `guest:${hash.toString(16)}`;
}
