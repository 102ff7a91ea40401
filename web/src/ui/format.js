// Formats times, file sizes, counts and errors as text, for both the chat and the console. Times are ISO 8601 strings.

const DAY_MS = 86_400_000;
/** A wait of this many seconds or more is given in minutes. */
const MINUTES_FROM_SECONDS = 120;
const KILOBYTE = 1e3;
const MEGABYTE = 1e6;

/**
 * Returns the local midnight at which a time's day began, in milliseconds.
 * @param {string | number} time
 */
export const startOfDay = (time) => new Date(time).setHours(0, 0, 0, 0);

/** @param {string} time */
const daysAgo = (time) => Math.round((startOfDay(Date.now()) - startOfDay(time)) / DAY_MS);

/**
 * Returns the formatting functions for a locale.
 * @param {string} [locale] Defaults to the browser's.
 */
export function formats(locale) {
  /** @param {Intl.DateTimeFormatOptions} options */
  const dateFormat = (options) => {
    const { format } = new Intl.DateTimeFormat(locale, options);
    return (/** @type {string} */ time) => format(new Date(time));
  };
  const timeOfDay = dateFormat({ timeStyle: 'short' });
  const longDate = dateFormat({ dateStyle: 'long' });
  const shortDate = dateFormat({ month: 'short', day: 'numeric' });
  const relative = new Intl.RelativeTimeFormat(locale, { numeric: 'auto' });
  const withDecimals = (/** @type {number} */ value, /** @type {number} */ digits) =>
    value.toLocaleString(locale, { minimumFractionDigits: digits, maximumFractionDigits: digits });

  return {
    timeOfDay,
    dateAndTime: dateFormat({ dateStyle: 'medium', timeStyle: 'short' }),

    /**
     * Returns the time of day for today, and otherwise the date.
     * @param {string} time
     */
    briefTime: (time) => (daysAgo(time) === 0 ? timeOfDay(time) : shortDate(time)),

    /**
     * Returns "Today", "Yesterday" or the full date.
     * @param {string} time
     */
    dayName(time) {
      const days = daysAgo(time);
      if (days !== 0 && days !== 1) return longDate(time);
      return relative.format(-days, 'day').replace(/^./u, (first) => first.toLocaleUpperCase(locale));
    },

    /**
     * Returns a phrase such as "in 30 seconds".
     * @param {number} seconds
     */
    fromNow(seconds) {
      if (seconds < MINUTES_FROM_SECONDS) return relative.format(seconds, 'second');
      return relative.format(Math.ceil(seconds / 60), 'minute');
    },

    /** @param {number} bytes */
    fileSize(bytes) {
      if (bytes < KILOBYTE) return `${withDecimals(bytes, 0)} B`;
      if (bytes < MEGABYTE) return `${withDecimals(bytes / KILOBYTE, 0)} kB`;
      return `${withDecimals(bytes / MEGABYTE, 1)} MB`;
    },
  };
}

export const { fileSize } = formats();

/**
 * Returns a count with its English noun, such as "3 members".
 * @param {number} count
 * @param {string} singular
 * @param {string} plural
 */
export const countWithNoun = (count, singular, plural) => `${count} ${count === 1 ? singular : plural}`;

/**
 * Wraps text in Unicode direction isolates, which keep a right-to-left name from reordering the sentence around it.
 * @param {string} text
 */
export const isolated = (text) => `\u2068${text}\u2069`;

/**
 * Returns the message of anything that was thrown.
 * @param {unknown} error
 */
export const errorMessage = (error) => (error instanceof Error ? error.message : String(error));
