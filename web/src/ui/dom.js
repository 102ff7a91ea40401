// Holds the small DOM helpers that the chat and the console use in place of a framework. Strings only ever become text
// nodes or attribute values, so what users write can never become markup.

import { activeElementOf } from './focus.js';

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

/** Captures a leading name between Unicode direction isolates, and then the rest, if that has letters of its own. */
const ISOLATED_NAME_THEN_TEXT = /^(\u2068[^\u2069]*\u2069)([^\u2068]*?\p{L}.*)/su;
const INPUT_METHOD_KEY_CODE = 229;

/**
 * Creates an element. A function among the attributes becomes a listener, as in `onclick`. The value `false` leaves an
 * attribute out, except for ARIA attributes, where it is written as "false".
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name.slice('on'.length), value);
    else if (typeof value === 'boolean' && !name.startsWith('aria-')) element.toggleAttribute(name, value);
    else if (value !== null && value !== undefined) element.setAttribute(name, String(value));
  }
  return fill(element, ...children);
}

/**
 * Replaces an element's children, and skips the falsy ones, so that a caller can write `condition && child`.
 * @template {Element} Parent
 * @param {Parent} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  const present = /** @type {(Node | string)[]} */ (children.filter(Boolean));
  parent.replaceChildren(...present);
  return parent;
}

/**
 * Sets an element's text only if it differs, so that a screen reader does not repeat a live region.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Builds one line of a user's text, which runs left to right or right to left as that text requires.
 * @param {string} text
 * @param {string} [className]
 */
export function line(text, className = '') {
  // A leading name gets an element of its own. Otherwise the browser would take the line's direction from the name,
  // even though it is isolated, and would cut off the start of what follows it.
  const [, name, rest] = ISOLATED_NAME_THEN_TEXT.exec(text) ?? [];
  return h('bdi', { class: `line ${className}` }, name && h('bdi', {}, name), rest ?? text);
}

/**
 * Returns a `class` attribute made of the names whose values are truthy.
 * @param {Record<string, unknown>} flags
 */
export const classes = (flags) =>
  Object.keys(flags)
    .filter((name) => flags[name])
    .join(' ');

/**
 * Returns whether a key belongs to an input method, as for Japanese. Safari ends the composition before the key that
 * confirms it, and marks that key only by its code.
 * @param {KeyboardEvent} event
 */
export const isComposing = (event) => event.isComposing || event.keyCode === INPUT_METHOD_KEY_CODE;

/**
 * Lets the arrow keys move the focus among the elements of a container that match a selector.
 * @param {HTMLElement} container
 * @param {string} selector
 * @param {Record<string, number>} [steps] Maps each key to -1 for the previous element, or to 1 for the next.
 */
export function enableArrowKeys(container, selector, steps = { ArrowUp: -1, ArrowDown: 1 }) {
  container.addEventListener('keydown', (event) => {
    const step = steps[event.key];
    if (!step || isComposing(event)) return;

    const items = /** @type {HTMLElement[]} */ ([...container.querySelectorAll(selector)]);
    const focusedIndex = items.findIndex((item) => item.contains(activeElementOf(container)));
    const entryItem = step < 0 ? items.at(-1) : items[0];
    const target = focusedIndex < 0 ? entryItem : items[focusedIndex + step];
    target?.focus();
    event.preventDefault();
  });
}
