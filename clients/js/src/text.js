// Converts between text, UTF-8 and base64url. These are written by hand because React Native may lack `TextEncoder`,
// `TextDecoder`, `atob` and `toWellFormed`. Percent-encoding, which it does have, serves as the way to and from UTF-8.

const BASE64URL_ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const SURROGATE_PAIR_OR_HALF = /[\ud800-\udbff][\udc00-\udfff]|[\ud800-\udfff]/g;

/**
 * Replaces each half of a surrogate pair that stands alone, since it has no UTF-8 and the hub refuses it.
 * @param {string} text
 */
export const wellFormed = (text) =>
  text.replace(SURROGATE_PAIR_OR_HALF, (match) => (match.length === 2 ? match : '\ufffd'));

/** @param {string} text */
export const percentEncode = (text) => encodeURIComponent(wellFormed(text));

/**
 * Returns a text's UTF-8 as a string with one character for each byte.
 * @param {string} text
 */
export const toByteString = (text) =>
  percentEncode(text).replace(/%(..)/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)));

/** @param {string} text */
export const utf8Length = (text) => toByteString(text).length;

/** @param {number[]} bytes */
export function fromUtf8(bytes) {
  const escapes = bytes.map((byte) => `%${byte.toString(16).padStart(2, '0')}`);
  return decodeURIComponent(escapes.join(''));
}

/**
 * Decodes base64url into bytes, by writing out each digit's six bits and reading them back eight at a time.
 * @param {string} text
 */
export function fromBase64Url(text) {
  const unpadded = text.replace(/=+$/, '');
  const digits = [...unpadded].map((character) => BASE64URL_ALPHABET.indexOf(character));
  const bits = digits.map((digit) => digit.toString(2).padStart(6, '0')).join('');
  const octets = bits.match(/.{8}/g) ?? [];
  return octets.map((octet) => parseInt(octet, 2));
}
