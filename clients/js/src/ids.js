/**
 * It begins with the time, which the hub stores fastest.
 * `crypto.randomUUID` is missing on pages served over plain HTTP.
 * @returns {string}
 */
export function newClientId() {
  const random = Array.from(crypto.getRandomValues(new Uint8Array(10)), (byte) => byte.toString(16).padStart(2, '0'));
  return Date.now().toString(16).padStart(12, '0') + random.join('');
}
