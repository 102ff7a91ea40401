import { toBytes, wellFormed } from '../text.js';
/** @import { Guest } from '../types.js' */

/** Unicode's White_Space, which the hub trims from a header. JavaScript's own differs by these two characters. */
const SPACE = /[^\S\ufeff]|\u0085/;

/**
 * Brings a guest's values into the form that survives a header, so that REST and the socket name the same guest.
 * @param {Guest} guest
 * @returns {Guest}
 */
export function normalGuest(guest) {
  /** @param {keyof Guest} name */
  const normal = (name) => {
    const characters = [...wellFormed(String(guest[name] ?? ''))];
    while (SPACE.test(characters.at(-1) ?? '')) characters.pop();
    while (SPACE.test(characters[0] ?? '')) characters.shift();
    if (characters.some((it) => (it < ' ' && it !== '\t') || it === '\x7f')) {
      throw new TypeError(`\`guest.${name}\` holds a control character, which no header can carry`);
    }
    return characters.join('');
  };
  return { deviceId: normal('deviceId'), userId: normal('userId'), platform: normal('platform') };
}

/**
 * `fetch` sends one byte for each character, and the hub reads UTF-8.
 * @param {Guest} guest
 */
export const guestHeaders = ({ deviceId, userId, platform }) => ({
  'X-Device-Id': toBytes(deviceId),
  'X-User-Id': toBytes(userId),
  'X-Platform': toBytes(platform),
});

/**
 * Tells guests apart without giving away the device id, which is their password. It is 64 bits of FNV-1a.
 * @param {Guest} guest
 */
export function guestFingerprint({ deviceId, userId }) {
  let hash = 0xcbf29ce484222325n;
  for (const byte of toBytes(`${deviceId}\n${userId}`)) {
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte.charCodeAt(0))) * 0x100000001b3n);
  }
  return `guest:${hash.toString(16)}`;
}
