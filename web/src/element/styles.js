// Loads the files of `styles/` into the elements' shadow roots. Each file is fetched once for all elements, and becomes
// a constructed style sheet, which needs nothing of the page's `style-src` policy.

const RETRY_MS = 3000;

/** @type {Map<string, Promise<CSSStyleSheet>>} Holds the sheets that have loaded or are loading, by name. */
const sheets = new Map();

/**
 * Adds sheets to a shadow root, and returns whether that worked. A failure is returned only after a pause, so the
 * caller may try again at once.
 * @param {ShadowRoot} root
 * @param {string[]} names
 * @returns {Promise<boolean>}
 */
export async function adoptStyles(root, names) {
  try {
    const loaded = await Promise.all(names.map(cachedSheet));
    root.adoptedStyleSheets = [...loaded, ...root.adoptedStyleSheets];
    return true;
  } catch (error) {
    console.warn('Tidings could not load its styles.', error);
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    return false;
  }
}

/** @param {string} name */
function cachedSheet(name) {
  const sheet = sheets.get(name) ?? fetchSheet(name);
  sheets.set(name, sheet);
  return sheet;
}

/**
 * @param {string} name
 * @returns {Promise<CSSStyleSheet>}
 */
async function fetchSheet(name) {
  try {
    const response = await fetch(new URL(`../styles/${name}.css`, import.meta.url));
    if (!response.ok) throw new Error(`${response.url} answered ${response.status}`);
    const css = await response.text();
    return await new CSSStyleSheet().replace(css);
  } catch (error) {
    sheets.delete(name);
    throw error;
  }
}
