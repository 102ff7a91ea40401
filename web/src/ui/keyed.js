// Keeps an element's children in step with a list, which is all that the chat needs of a virtual DOM. A view calls
// `const show = keyed(parent)` once, and `show([item(key, data, build), ...])` at each draw. A child is rebuilt only
// when the data under its key has changed.

import { activeElementOf, focusFirst, focusables, rememberFocus } from './focus.js';

/**
 * @typedef {object} Item Describes one child.
 * @property {string} key
 * @property {unknown} data Is compared as JSON with the data of the last draw.
 * @property {() => HTMLElement} build
 * @property {(element: HTMLElement) => void} [update] If this is set, it changes the element in place of a rebuild.
 */

/** @typedef {(Item | false | null | undefined | '')[]} Items Falsy entries are skipped. */
/** @typedef {Map<string, {json: string, element: HTMLElement}>} Children Holds the children by key, in order. */

/** @type {WeakMap<HTMLElement, ReturnType<typeof keyed>>} Maps the element of each branch to its `show` function. */
const branchLists = new WeakMap();

/**
 * Describes a child that is rebuilt when its data changes. The data must hold everything that `build` shows.
 * @template Data
 * @param {string} key
 * @param {Data} data
 * @param {(data: Data) => HTMLElement} build
 * @returns {Item}
 */
export const item = (key, data, build) => ({ key, data, build: () => build(data) });

/**
 * Describes a child that has keyed children of its own. Its element stays when its data changes, and so do those of
 * its children that are unchanged. Whatever plays, is selected or has the focus in them is not disturbed.
 * @param {string} key
 * @param {unknown} data
 * @param {() => HTMLElement} buildEmpty Builds the element without children.
 * @param {() => Items} listChildren
 * @returns {Item}
 */
export function branch(key, data, buildEmpty, listChildren) {
  /** @param {HTMLElement} element */
  const showChildren = (element) => {
    const show = branchLists.get(element) ?? keyed(element);
    branchLists.set(element, show);
    show(listChildren());
    return element;
  };
  /** @param {HTMLElement} element */
  const update = (element) => {
    for (const { name, value } of buildEmpty().attributes) element.setAttribute(name, value);
    showChildren(element);
  };
  return { key, data, build: () => showChildren(buildEmpty()), update };
}

/**
 * Returns a function that makes a parent's children match a list of items.
 * @param {HTMLElement} parent
 */
export function keyed(parent) {
  /** @type {Children} */
  let children = new Map();

  /** @param {Items} items */
  return (items) => {
    const focused = activeElementOf(parent);
    const focusedKey = parent.contains(focused) && keyOfChildWith(children, focused);
    const restoreFocus = focusedKey && rememberFocus(parent);

    const previous = children;
    children = new Map();
    for (const entry of items) {
      if (entry) children.set(entry.key, reuseOrBuild(entry, previous));
    }
    arrange(parent, previous, children);

    if (!focused || !restoreFocus || parent.contains(activeElementOf(parent))) return;
    focusCounterpart(children.get(focusedKey)?.element, focused);
    restoreFocus();
  };
}

/**
 * @param {Children} children
 * @param {Element | null} descendant
 */
function keyOfChildWith(children, descendant) {
  for (const [key, { element }] of children) {
    if (element.contains(descendant)) return key;
  }
  return undefined;
}

/**
 * @param {Item} item
 * @param {Children} previous
 */
function reuseOrBuild({ key, data, build, update }, previous) {
  const json = JSON.stringify(data);
  const old = previous.get(key);
  if (old && old.json === json) return old;
  if (old && update) {
    update(old.element);
    return { json, element: old.element };
  }

  const element = build();
  element.dataset.key = key;
  return { json, element };
}

/**
 * Removes the elements that were dropped or rebuilt, and puts the others in order. One that is in place is not moved.
 * @param {HTMLElement} parent
 * @param {Children} previous
 * @param {Children} current
 */
function arrange(parent, previous, current) {
  for (const [key, { element }] of previous) {
    if (current.get(key)?.element !== element) element.remove();
  }

  let next = parent.firstElementChild;
  for (const { element } of current.values()) {
    if (element === next) next = next.nextElementSibling;
    else parent.insertBefore(element, next);
  }
}

/**
 * Focuses the control of a rebuilt child that has the label of the control that had the focus, or else its first one.
 * @param {HTMLElement | undefined} rebuilt
 * @param {Element} oldControl
 */
function focusCounterpart(rebuilt, oldControl) {
  const controls = rebuilt ? focusables(rebuilt) : [];
  // Some controls show only while their row has the focus, so the row gets it first.
  focusFirst(controls);

  const label = oldControl.getAttribute('aria-label');
  if (label) focusFirst(controls.filter((control) => control.getAttribute('aria-label') === label));
}
