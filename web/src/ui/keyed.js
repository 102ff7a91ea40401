// Keeps a parent's children in step with a list, and rebuilds only those whose data changed.

/** @typedef {{key: string, data: unknown, build: () => HTMLElement}} Item */

const FOCUSABLE = 'button, a, [tabindex]';

/**
 * `data` is JSON, and must hold everything that `build` shows.
 * @template Data
 * @param {string} key
 * @param {Data} data
 * @param {(data: Data) => HTMLElement} build
 * @returns {Item}
 */
export const item = (key, data, build) => ({ key, data, build: () => build(data) });

/** @param {HTMLElement} parent */
export function keyed(parent) {
  /** @type {Map<string, {json: string, element: HTMLElement}>} */
  let shown = new Map();

  /** @param {Item[]} items */
  return (items) => {
    const focused = document.activeElement;
    const focusedKey = [...shown].find(([, { element }]) => element.contains(focused))?.[0];
    const previous = shown;
    shown = new Map();
    for (const { key, data, build } of items) {
      const json = JSON.stringify(data);
      const old = previous.get(key);
      const element = old?.json === json ? old.element : build();
      element.dataset.key = key;
      shown.set(key, { json, element });
    }
    for (const [key, { element }] of previous) if (shown.get(key)?.element !== element) element.remove();
    let next = parent.firstElementChild;
    for (const { element } of shown.values()) {
      if (element === next) next = next.nextElementSibling;
      else parent.insertBefore(element, next);
    }
    if (focused && focusedKey && focused !== document.activeElement) refocus(shown.get(focusedKey)?.element, focused);
  };
}

/**
 * Gives the focus to the counterpart of an element that was rebuilt.
 * @param {HTMLElement | undefined} rebuilt
 * @param {Element} old
 */
function refocus(rebuilt, old) {
  if (!rebuilt) return;
  const candidates = /** @type {HTMLElement[]} */ ([rebuilt, ...rebuilt.querySelectorAll(FOCUSABLE)]);
  const focusable = candidates.filter((element) => element.matches(FOCUSABLE));
  const [first] = focusable;
  first?.focus({ preventScroll: true });
  const label = old.getAttribute('aria-label');
  if (label) focusable.find((element) => element.getAttribute('aria-label') === label)?.focus({ preventScroll: true });
}
