// Finds the addresses in a text. Each is a link as a whole or not at all, since a part of one leads elsewhere.

/** An address ends at a space, a quotation mark, an emoji, or the punctuation of other scripts. */
const PLAIN = /[^\s<>"`“”„«»…\p{Cc}\p{Emoji_Presentation}、。，！？：；（）「」『』【】《》،؛؟۔।]/u;
/** It goes on where a part of its path or query begins with quoted words or with emoji. */
const PART = /(?<=[^/]\/[^/]+\/|[=_+])(?:"[\p{L}\p{N}][^\s<>"]*"|\p{Emoji_Presentation}+)/u;
const CANDIDATE = new RegExp(`https?://(?:${PLAIN.source}|${PART.source})+`, 'giu');
const TRAILING = /[.,:;!?'’*\p{Cf}]/u;
const UNSPACED = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{sc=Thai}]/u;
const HOST_THEN_PROSE = new RegExp(`^https?://[\\w.-]+\\.[a-z]{2,}(:\\d+)?(?=${UNSPACED.source}[^./]*$)`, 'iu');
/** Persian and Indic words need the two joiners. */
const INVISIBLE = /(?![\u200c\u200d])\p{Default_Ignorable_Code_Point}/u;
/** @type {Record<string, string>} */
const OPENERS = { ')': '(', ']': '[', '}': '{' };

/**
 * Leaves out a bracket that closes around the address, and the sentence's punctuation.
 * @param {string} candidate
 */
function trim(candidate) {
  /** @type {Record<string, number>} */
  const open = { '(': 0, '[': 0, '{': 0 };
  let end = 0;
  for (; end < candidate.length; end++) {
    const character = candidate[end];
    if (character in open) open[character]++;
    else if (character in OPENERS && open[OPENERS[character]]-- === 0) break;
  }
  while (TRAILING.test(candidate[end - 1])) end--;
  const address = candidate.slice(0, end);
  return address.match(HOST_THEN_PROSE)?.[0] ?? address;
}

/**
 * Whether an address reads as one host and leads to another.
 * @param {string} address
 */
function isDisguised(address) {
  const [, , host] = address.split(/[/?#]/, 3);
  const mixesScripts = (/** @type {string} */ label) =>
    /[a-z]/i.test(label) && /[\p{sc=Cyrillic}\p{sc=Greek}]/u.test(label);
  return INVISIBLE.test(address) || /[^\p{L}\p{M}\p{N}.:_[\]-]/u.test(host) || host.split('.').some(mixesScripts);
}

/**
 * @param {string} text
 * @returns {{text: string, href?: string}[]} Together they are the text.
 */
export function splitLinks(text) {
  const parts = [];
  const finder = new RegExp(CANDIDATE);
  let done = 0;
  for (let match; (match = finder.exec(text));) {
    const address = trim(match[0]);
    finder.lastIndex = match.index + address.length;
    if (!URL.canParse(address) || isDisguised(address)) continue;
    parts.push({ text: text.slice(done, match.index) }, { text: address, href: new URL(address).href });
    done = finder.lastIndex;
  }
  return [...parts, { text: text.slice(done) }].filter((part) => part.text);
}
