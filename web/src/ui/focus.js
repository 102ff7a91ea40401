// Finds, moves and restores the keyboard focus, both in a document and in a shadow root.

const FOCUSABLE = 'button, a[href], input, textarea, select, [tabindex]';

/**
 * Returns the focused element of the document or shadow root that a node is in.
 * @param {Node} node
 */
export function activeElementOf(node) {
  const root = /** @type {Document | ShadowRoot} */ (node.getRootNode());
  return root.activeElement ?? null;
}

/**
 * Returns the elements in a parent that may take the focus, including the parent itself.
 * @param {Element} parent
 * @returns {Element[]}
 */
export const focusables = (parent) =>
  [parent, ...parent.querySelectorAll(FOCUSABLE)].filter((element) => element.matches(FOCUSABLE));

/**
 * Returns whether the element took the focus, which a hidden or disabled one does not.
 * @param {Element} element
 */
export function tryFocus(element) {
  /** @type {HTMLElement} */ (element).focus({ preventScroll: true });
  return activeElementOf(element) === element;
}

/**
 * Focuses the first of the elements that takes the focus, and returns whether any did.
 * @param {Element[]} elements
 */
export function focusFirst(elements) {
  for (const element of elements) {
    if (tryFocus(element)) return true;
  }
  return false;
}

/**
 * Notes where the focus is, and returns a function to call after the page has changed. If the focus has been lost by
 * then, or is on something hidden, that function gives it to the noted element or to the nearest one that is left.
 * @param {Element} scope Is any element of the document or shadow root in question.
 */
export function rememberFocus(scope) {
  /** @type {Element[]} Holds the focused element, and then its ancestors. */
  const path = [];
  for (let element = activeElementOf(scope); element && element !== document.body; element = element.parentElement) {
    path.push(element);
  }

  return () => {
    if (path.length === 0 || isFocusVisible(scope)) return;

    const remaining = path.filter((element) => element.isConnected);
    const isRestored = focusFirst(remaining.filter((element) => element.matches(FOCUSABLE)));
    if (isRestored) return;
    for (const ancestor of remaining) {
      if (focusFirst(focusables(ancestor))) return;
    }
  };
}

/** @param {Element} scope */
function isFocusVisible(scope) {
  if (document.activeElement === document.body) return false;
  const focused = activeElementOf(scope) ?? document.activeElement;
  return !!focused?.checkVisibility();
}
