import { fill, h } from '../../ui/dom.js';
import { focusables, tryFocus } from '../../ui/focus.js';
import { explain } from '../../ui/format.js';
import { note } from './blocks.js';
import { button } from './buttons.js';
/** @import { Child } from '../../ui/dom.js' */

const REFRESH_MS = 5000;

/**
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export const failure = (error, retry) =>
  h(
    'div',
    { class: 'row wrap' },
    h('p', { class: 'danger', role: 'alert' }, explain(error)),
    button('Try again', retry),
  );

/**
 * Replaces an element's children. The focus goes to the control of the same name and rank, or else to the element,
 * and never to another that a second press would set off.
 * @param {HTMLElement} element
 * @param {Child[]} children
 */
export function redraw(element, ...children) {
  const focused = element.contains(document.activeElement) ? document.activeElement : null;
  const namesakes = () => focusables(element).filter((it) => it.textContent === focused?.textContent);
  const before = namesakes();
  fill(element, ...children);
  if (!focused || element.contains(document.activeElement)) return;
  const after = namesakes();
  tryFocus((after.length === before.length && after[before.indexOf(focused)]) || element);
}

/**
 * Shows what `read` gives, or why it failed.
 * @template T
 * @param {() => Promise<T>} read
 * @param {(value: T, reload: () => Promise<void>) => Child[]} draw
 */
export function loaded(read, draw) {
  const element = h('div', { class: 'stack', tabindex: -1 }, note('Loading…'));
  let [latest, shown] = [0, ''];

  async function reload() {
    const turn = ++latest;
    const { json, children } = await read().then(
      (value) => ({ json: JSON.stringify(value), children: () => draw(value, reload) }),
      (error) => ({ json: explain(error), children: () => [failure(error, reload)] }),
    );
    // What has not changed is left alone, with its selection and whatever was typed into it.
    if (turn !== latest || json === shown) return;
    shown = json;
    redraw(element, ...children());
  }

  reload();
  return { element, reload };
}

/**
 * The same, and read again for as long as it is in sight.
 * @type {typeof loaded}
 */
export function watched(read, draw) {
  const { element, reload } = loaded(read, draw);
  const refresh = async () => {
    if (!element.isConnected) return;
    if (!document.hidden) await reload();
    setTimeout(refresh, REFRESH_MS);
  };
  setTimeout(refresh, REFRESH_MS);
  return { element, reload };
}
