import { STRINGS } from './strings.js';
import { explain, formats } from '../ui/format.js';
/** @import { Key, Phrase, Strings } from './strings.js' */

const ENGLISH_PLURALS = new Intl.PluralRules('en');

/**
 * An element's language, in the reader's regional form if the page names none.
 * @param {Element} element
 * @returns {string | undefined}
 */
export function localeOf(element) {
  const root = element.getRootNode();
  const language = element.closest('[lang]')?.getAttribute('lang');
  if (!language) return root instanceof ShadowRoot ? localeOf(root.host) : undefined;
  try {
    const [locale] = Intl.getCanonicalLocales(language.replaceAll('_', '-'));
    return navigator.language.startsWith(`${locale}-`) ? undefined : locale;
  } catch {
    return undefined;
  }
}

/**
 * The chat's words, dates and numbers in one language.
 * @param {string | undefined} locale
 * @param {Strings} [strings] In place of the English ones.
 */
export function words(locale, strings = {}) {
  const [plurals, numbers] = [new Intl.PluralRules(locale), new Intl.NumberFormat(locale)];

  /**
   * @param {Phrase} phrase
   * @param {Intl.PluralRules} rules
   * @param {Record<string, string | number>} values
   */
  function fill(phrase, rules, values) {
    const text = typeof phrase === 'string' ? phrase : (phrase[rules.select(Number(values.count))] ?? phrase.other);
    return text.replace(/\{(\w+)\}/g, (blank, name) => {
      const value = values[name] ?? blank;
      return typeof value === 'number' ? numbers.format(value) : value;
    });
  }

  return {
    ...formats(locale),
    /** @type {(key: Key, values?: Record<string, string | number>) => string} */
    t: (key, values = {}) => fill(strings[key] ?? STRINGS[key], strings[key] ? plurals : ENGLISH_PLURALS, values),
    /**
     * @param {any} error
     * @param {string} [phrase] What to say, unless the app has its own words for this error.
     */
    explain: (error, phrase = '{detail}') =>
      fill(strings[`error.${error?.code}`] ?? phrase, plurals, { detail: explain(error) }),
  };
}

/** @typedef {ReturnType<typeof words>} Words */
