// A list that the hub gives a page at a time, with a button that loads the next page. Every long list in the console is
// one of these.

import { fill, h } from '../../ui/dom.js';
import { errorWithRetry, redraw } from './async-content.js';
import { note } from './blocks.js';
import { button } from './buttons.js';
/** @import { PageFetcher } from '../api.js' */

/**
 * @typedef {object} ListOptions
 * @property {string} [empty] This text shows if there are no items.
 * @property {string} [more] This is the label of the button that loads the next page.
 * @property {string} [className]
 * @property {boolean} [upwards] If this is set, later items stand above earlier ones, and the button is at the top.
 */

/**
 * Starts loading the first page at once. `ready` resolves when that page or its error shows, and `reload` starts again
 * from the first page.
 * @template T
 * @param {PageFetcher<T>} fetchPage
 * @param {(item: T) => HTMLElement} renderRow
 * @param {ListOptions} options
 */
export function pagedList(fetchPage, renderRow, { empty, more = 'Show more', className = 'rows', upwards }) {
  const list = h('ul', { class: className });
  const footer = h('div', { class: 'list-end', tabindex: -1 });
  const element = h('div', { tabindex: -1 }, ...(upwards ? [footer, list] : [list, footer]));
  // Loads are numbered, so that a slow response cannot replace a newer one.
  let latestLoad = 0;

  /** @param {string | null} pageToken */
  async function load(pageToken) {
    latestLoad += 1;
    const thisLoad = latestLoad;
    const isFirstPage = pageToken === null;
    // This removes the button, whose page token belongs to the previous query.
    if (isFirstPage) redraw(footer, note('Loading…'));

    try {
      const { items, nextPageToken } = await fetchPage(pageToken);
      if (thisLoad === latestLoad) showPage(items.map(renderRow), isFirstPage, nextPageToken);
    } catch (error) {
      if (thisLoad !== latestLoad) return;
      if (isFirstPage) list.replaceChildren();
      const retry = () => load(pageToken);
      redraw(footer, errorWithRetry(error, retry));
    }
  }

  /**
   * @param {HTMLElement[]} rows
   * @param {boolean} isFirstPage
   * @param {string | null} nextPageToken
   */
  function showPage(rows, isFirstPage, nextPageToken) {
    const replaced = isFirstPage ? element : footer;
    const losesFocus = replaced.contains(document.activeElement);

    if (isFirstPage) list.replaceChildren();
    if (upwards) list.prepend(...rows.toReversed());
    else list.append(...rows);
    fill(footer, footerContent(nextPageToken));

    if (losesFocus) moveFocusTo(rows[0] ?? element);
  }

  /** @param {string | null} nextPageToken */
  function footerContent(nextPageToken) {
    if (nextPageToken) return button(more, () => load(nextPageToken));
    if (empty && !list.firstChild) return note(empty);
    return null;
  }

  return { element, ready: load(null), reload: () => load(null) };
}

/** @param {HTMLElement} target */
function moveFocusTo(target) {
  if (!target.hasAttribute('tabindex')) target.tabIndex = -1;
  target.focus();
}
