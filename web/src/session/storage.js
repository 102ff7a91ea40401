// Browsers may forbid storage. What is kept here then lasts only as long as the page.

/**
 * @param {'localStorage' | 'sessionStorage'} area
 * @param {string} key
 */
export function kept(area, key) {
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
    /** @param {string | null} value */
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

export function usableStorage() {
  try {
    return localStorage ?? undefined;
  } catch {
    return undefined;
  }
}
