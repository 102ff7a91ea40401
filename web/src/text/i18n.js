// Puts the chat into the page's language. It finds an element's locale, and builds the `I18n` object through which the
// views translate strings (`t`), explain errors, and format dates and sizes.

import { STRINGS } from './strings.js';
import { errorMessage, formats } from '../ui/format.js';
/** @import { Key, Phrase, Strings } from './strings.js' */

/** @typedef {ReturnType<typeof createI18n>} I18n */

const ENGLISH_PLURALS = new Intl.PluralRules('en');

/**
 * Returns the locale of the nearest `lang` attribute, or undefined to use the browser's. The browser's also wins if it
 * is a regional form of the page's language, as `en-GB` is of `en`.
 * @param {Element} element
 * @returns {string | undefined}
 */
export function localeOf(element) {
  const language = element.closest('[lang]')?.getAttribute('lang');
  if (!language) {
    const root = element.getRootNode();
    return root instanceof ShadowRoot ? localeOf(root.host) : undefined;
  }

  try {
    const [locale] = Intl.getCanonicalLocales(language.replaceAll('_', '-'));
    return navigator.language.startsWith(`${locale}-`) ? undefined : locale;
  } catch {
    return undefined;
  }
}

/**
 * @param {string | undefined} locale
 * @param {Strings} [overrides] Holds the app's own strings, which replace the English ones.
 */
export function createI18n(locale, overrides = {}) {
  const localPlurals = new Intl.PluralRules(locale);
  const numbers = new Intl.NumberFormat(locale);

  /**
   * Picks the plural form of a phrase for `values.count`, and fills in its `{placeholders}`.
   * @param {Phrase} phrase
   * @param {Intl.PluralRules} plurals
   * @param {Record<string, string | number>} values
   */
  function interpolate(phrase, plurals, values) {
    const text = typeof phrase === 'string' ? phrase : (phrase[plurals.select(Number(values.count))] ?? phrase.other);
    return text.replace(/\{(\w+)\}/g, (placeholder, name) => {
      const value = values[name] ?? placeholder;
      return typeof value === 'number' ? numbers.format(value) : value;
    });
  }

  /**
   * Translates a key of `STRINGS`. A phrase that the app has not replaced is English, and takes English plurals.
   * @param {Key} key
   * @param {Record<string, string | number>} [values]
   */
  function t(key, values = {}) {
    const override = overrides[key];
    return interpolate(override ?? STRINGS[key], override ? localPlurals : ENGLISH_PLURALS, values);
  }

  /**
   * Returns the sentence to show for an error.
   * @param {any} error
   * @param {string} [fallback] Is used unless the app has its own string for the error's code.
   */
  function explain(error, fallback = '{detail}') {
    const phrase = overrides[`error.${error?.code}`] ?? fallback;
    return interpolate(phrase, localPlurals, { detail: errorMessage(error) });
  }

  return { ...formats(locale), t, explain };
}
