// Gives access to web storage that never throws, since a browser may forbid storage.

/**
 * Returns a getter and a setter for one key. Where storage fails, the value lasts only as long as the page.
 * @param {'localStorage' | 'sessionStorage'} area
 * @param {string} key
 */
export function storedValue(area, key) {
  /** @type {string | null} */
  let fallback = null;
  return {
    get() {
      try {
        return window[area].getItem(key) ?? fallback;
      } catch {
        return fallback;
      }
    },
    /** @param {string | null} value Null removes the key. */
    set(value) {
      try {
        fallback = null;
        if (value === null) window[area].removeItem(key);
        else window[area].setItem(key, value);
      } catch {
        fallback = value;
      }
    },
  };
}

/** Returns `localStorage`, or undefined if the browser forbids it. */
export function usableStorage() {
  try {
    return localStorage ?? undefined;
  } catch {
    return undefined;
  }
}
