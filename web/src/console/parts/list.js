import { fill, h } from '../../ui/dom.js';
import { note } from './blocks.js';
import { button } from './buttons.js';
import { failure, redraw } from './async-content.js';
/** @import { Pages } from '../api.js' */

/**
 * @typedef {object} Look
 * @property {string} [empty] What it says without items.
 * @property {string} [more]
 * @property {string} [className]
 * @property {boolean} [upwards] Whether later items stand above earlier ones.
 */

/**
 * A list that the hub gives a page at a time.
 * @template T
 * @param {Pages<T>} fetchPage
 * @param {(item: T) => HTMLElement} row
 * @param {Look} look
 */
export function pagedList(fetchPage, row, { empty, more = 'Show more', className = 'rows', upwards }) {
  const list = h('ul', { class: className });
  const end = h('div', { class: 'list-end', tabindex: -1 });
  const element = h('div', { tabindex: -1 }, ...(upwards ? [end, list] : [list, end]));
  let latest = 0;

  /** @param {string | null} pageToken */
  async function load(pageToken) {
    const turn = ++latest;
    // The last query's page token must not be offered for the new one.
    if (pageToken === null) redraw(end, note('Loading…'));
    try {
      const { items, nextPageToken } = await fetchPage(pageToken);
      if (turn === latest) show(items.map(row), pageToken === null, nextPageToken);
    } catch (error) {
      if (turn !== latest) return;
      if (pageToken === null) fill(list);
      const retry = () => load(pageToken);
      redraw(end, failure(error, retry));
    }
  }

  /**
   * @param {HTMLElement[]} rows
   * @param {boolean} isFirst
   * @param {string | null} next
   */
  function show(rows, isFirst, next) {
    const hadFocus = (isFirst ? element : end).contains(document.activeElement);
    if (isFirst) fill(list);
    if (upwards) list.prepend(...rows.toReversed());
    else list.append(...rows);
    fill(end, next ? button(more, () => load(next)) : !list.firstChild && empty && note(empty));
    if (!hadFocus) return;
    const target = rows[0] ?? element;
    if (!target.hasAttribute('tabindex')) target.tabIndex = -1;
    target.focus();
  }

  return { element, ready: load(null), reload: () => load(null) };
}
