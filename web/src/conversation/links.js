// Finds the web addresses in a message's text, so that they can be shown as links. An address becomes a link as a whole
// or not at all, since a part of one leads elsewhere. An address that disguises where it leads stays plain text.

/** An address ends at a space, a quotation mark, an emoji, or the punctuation of other scripts. */
const URL_CHARACTER = /[^\s<>"`“”„«»…\p{Cc}\p{Emoji_Presentation}、。，！？：；（）「」『』【】《》،؛؟۔।]/u;
/** An address goes on where a part of its path or query begins with quoted words or with emoji. */
const QUOTED_OR_EMOJI = /(?<=[^/]\/[^/]+\/|[=_+])(?:"[\p{L}\p{N}][^\s<>"]*"|\p{Emoji_Presentation}+)/u;
const CANDIDATE = new RegExp(`https?://(?:${URL_CHARACTER.source}|${QUOTED_OR_EMOJI.source})+`, 'giu');
const TRAILING_PUNCTUATION = /[.,:;!?'’*\p{Cf}]/u;
/** In these scripts, a sentence may go on after an address without a space. */
const UNSPACED = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{sc=Thai}]/u;
/** Matches an address that is only a host, when text in one of those scripts follows it directly. */
const HOST_THEN_PROSE = new RegExp(`^https?://[\\w.-]+\\.[a-z]{2,}(:\\d+)?(?=${UNSPACED.source}[^./]*$)`, 'iu');
/** Matches any invisible character except the two joiners, which Persian and Indic words need. */
const INVISIBLE = /(?![\u200c\u200d])\p{Default_Ignorable_Code_Point}/u;
const FORBIDDEN_IN_HOST = /[^\p{L}\p{M}\p{N}.:_[\]-]/u;
/** @type {Record<string, string>} */
const OPENING_BRACKET_OF = { ')': '(', ']': '[', '}': '{' };

/**
 * Splits a text into plain parts and links. Joined together, the parts are the whole text.
 * @param {string} text
 * @returns {{text: string, href?: string}[]}
 */
export function splitLinks(text) {
  const parts = [];
  const finder = new RegExp(CANDIDATE);
  let plainStart = 0;
  for (let match = finder.exec(text); match; match = finder.exec(text)) {
    const address = trimCandidate(match[0]);
    // The search goes on in what was trimmed off, which may hold another address.
    finder.lastIndex = match.index + address.length;
    if (!URL.canParse(address) || isDisguised(address)) continue;

    parts.push({ text: text.slice(plainStart, match.index) });
    parts.push({ text: address, href: new URL(address).href });
    plainStart = finder.lastIndex;
  }
  parts.push({ text: text.slice(plainStart) });
  return parts.filter((part) => part.text);
}

/**
 * Cuts off what belongs to the sentence: a bracket that closes around the address, punctuation, and unspaced prose.
 * @param {string} candidate
 */
function trimCandidate(candidate) {
  let end = indexOfUnmatchedBracket(candidate);
  while (TRAILING_PUNCTUATION.test(candidate[end - 1])) end--;
  const address = candidate.slice(0, end);
  return address.match(HOST_THEN_PROSE)?.[0] ?? address;
}

/**
 * Returns the index of the first closing bracket that was never opened, or the text's length if there is none.
 * @param {string} text
 */
function indexOfUnmatchedBracket(text) {
  /** @type {Record<string, number>} */
  const depths = { '(': 0, '[': 0, '{': 0 };
  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (character in depths) {
      depths[character]++;
    } else if (character in OPENING_BRACKET_OF) {
      const opening = OPENING_BRACKET_OF[character];
      if (depths[opening] === 0) return index;
      depths[opening]--;
    }
  }
  return text.length;
}

/**
 * Returns whether an address may read as one host and lead to another, as `https://bank.com@evil.com` does.
 * @param {string} address
 */
function isDisguised(address) {
  const [, , host] = address.split(/[/?#]/, 3);
  return INVISIBLE.test(address) || FORBIDDEN_IN_HOST.test(host) || host.split('.').some(mixesLookalikeScripts);
}

/** @param {string} label */
const mixesLookalikeScripts = (label) => /[a-z]/i.test(label) && /[\p{sc=Cyrillic}\p{sc=Greek}]/u.test(label);
