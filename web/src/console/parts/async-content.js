// Shows content that the console must first read from the hub: a loading note, and then the content or an error with a
// button to try again. Redrawing keeps the keyboard's focus where it was.

import { fill, h } from '../../ui/dom.js';
import { focusables, tryFocus } from '../../ui/focus.js';
import { errorMessage } from '../../ui/format.js';
import { note } from './blocks.js';
import { button } from './buttons.js';
/** @import { Child } from '../../ui/dom.js' */

const REFRESH_MS = 5000;

/**
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export const errorWithRetry = (error, retry) =>
  h(
    'div',
    { class: 'row wrap' },
    h('p', { class: 'danger', role: 'alert' }, errorMessage(error)),
    button('Try again', retry),
  );

/**
 * Replaces an element's children, and keeps the focus on the equivalent control. If the second "Delete" button had it,
 * the new second "Delete" button gets it. If the number of such buttons has changed, the element itself gets it, so
 * that pressing Enter again cannot set off the wrong action.
 * @param {HTMLElement} element
 * @param {Child[]} children
 */
export function redraw(element, ...children) {
  const focused = element.contains(document.activeElement) ? document.activeElement : null;
  const controlsWithSameText = () =>
    focusables(element).filter((control) => control.textContent === focused?.textContent);
  const before = controlsWithSameText();
  fill(element, ...children);
  if (!focused || element.contains(document.activeElement)) return;

  const after = controlsWithSameText();
  const counterpart = after.length === before.length ? after[before.indexOf(focused)] : undefined;
  tryFocus(counterpart ?? element);
}

/**
 * Shows what `read` returns, or why it failed. `reload` reads it again.
 * @template T
 * @param {() => Promise<T>} read
 * @param {(value: T, reload: () => Promise<void>) => Child[]} render
 */
export function asyncContent(read, render) {
  const element = h('div', { class: 'stack', tabindex: -1 }, note('Loading…'));
  // Loads are numbered, so that a slow response cannot replace a newer one.
  let latestLoad = 0;
  let shownFingerprint = '';

  async function reload() {
    latestLoad += 1;
    const thisLoad = latestLoad;
    const { fingerprint, renderChildren } = await read().then(
      (value) => ({ fingerprint: JSON.stringify(value), renderChildren: () => render(value, reload) }),
      (error) => ({ fingerprint: errorMessage(error), renderChildren: () => [errorWithRetry(error, reload)] }),
    );
    if (thisLoad !== latestLoad) return;

    // Unchanged data is not drawn again, which keeps the selection and any typed text.
    if (fingerprint === shownFingerprint) return;
    shownFingerprint = fingerprint;
    redraw(element, ...renderChildren());
  }

  reload();
  return { element, reload };
}

/**
 * Works like `asyncContent`, and reloads every few seconds while the element is in the page and the tab is visible.
 * @type {typeof asyncContent}
 */
export function pollingContent(read, render) {
  const { element, reload } = asyncContent(read, render);
  const refresh = async () => {
    if (!element.isConnected) return;
    if (!document.hidden) await reload();
    setTimeout(refresh, REFRESH_MS);
  };
  setTimeout(refresh, REFRESH_MS);
  return { element, reload };
}
