// Makes the unique ids that a client chooses by itself, such as the `clientId` by which the hub recognises a repeat.

const RANDOM_BYTES = 10;
const TIME_HEX_DIGITS = 12;

/**
 * Returns 32 hex digits: the time, and then random bytes. Ids therefore sort by age, which the hub also stores fastest.
 * @returns {string}
 */
export function newClientId() {
  const time = Date.now().toString(16).padStart(TIME_HEX_DIGITS, '0');
  const random = Array.from(randomBytes(), (byte) => byte.toString(16).padStart(2, '0'));
  return time + random.join('');
}

/**
 * An id need not be secret, so `Math.random` serves in React Native, which has no `crypto`. `crypto.randomUUID` is not
 * used, since pages served over plain HTTP lack it.
 */
function randomBytes() {
  const bytes = new Uint8Array(RANDOM_BYTES);
  return globalThis.crypto?.getRandomValues?.(bytes) ?? bytes.map(() => Math.random() * 256);
}
