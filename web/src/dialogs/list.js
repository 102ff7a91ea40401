// Holds the parts from which dialogs build their lists of people and groups: rows, paging and a search field's delay.

import { avatar } from '../ui/avatar.js';
import { h, line, setText } from '../ui/dom.js';
import { rememberFocus } from '../ui/focus.js';
/** @import { Session } from '../session/session.js' */
/** @import { Profile } from '../ui/avatar.js' */

const DEBOUNCE_MS = 200;

/** @param {Profile} profile */
export const avatarAndName = (profile) => [avatar(profile), h('span', { class: 'grow' }, line(profile.name))];

/**
 * Builds the row of a person or a group, to which the caller may append buttons.
 * @param {Session} session
 * @param {Profile} profile
 * @param {string} note Follows the name, in small print.
 */
export function profileRow(session, profile, note) {
  const status = h('small', { role: 'status' }, note);
  const element = h('li', { class: 'row' }, ...avatarAndName(profile), status);

  /**
   * Replaces the row once a call has succeeded. If the call fails, the row stays and says why.
   * @param {Promise<unknown>} call
   * @param {(result: any) => HTMLElement | void} [onSuccess] May return a new row. Otherwise the row is just removed.
   */
  function replaceAfter(call, onSuccess) {
    const restoreFocus = rememberFocus(element);
    const replace = (/** @type {unknown} */ result) => {
      const newRow = onSuccess?.(result);
      element.replaceWith(newRow ?? '');
      restoreFocus();
    };
    call.then(replace, (error) => setText(status, session.i18n.explain(error)));
  }

  return { element, replaceAfter };
}

/**
 * @param {string} label
 * @param {(event: MouseEvent) => unknown} onclick
 */
export const linkButton = (label, onclick) => h('button', { type: 'button', class: 'link', onclick }, label);

/**
 * Builds a list that loads a page at a time. Its last line says "Loading", and then offers "Show more" or "Retry".
 * @template T
 * @param {Session} session
 * @param {(pageToken: string | null) => Promise<{items: T[], nextPageToken: string | null}>} fetchPage
 * @param {(item: T) => HTMLElement} buildRow
 */
export function pagedList({ t, i18n }, fetchPage, buildRow) {
  const element = h('ul', { class: 'people', tabindex: 0 });
  /** @type {HTMLElement | undefined} Belongs to the latest load. The answer to any earlier load is dropped. */
  let currentLastLine;

  /** @param {string | null} [pageToken] */
  async function load(pageToken = null) {
    const restoreFocus = rememberFocus(element);
    const lastLine = h('li', { class: 'empty' }, t('loading'));
    if (pageToken) element.lastElementChild?.replaceWith(lastLine);
    else element.replaceChildren(lastLine);
    currentLastLine = lastLine;
    restoreFocus();

    try {
      const { items, nextPageToken } = await fetchPage(pageToken);
      if (currentLastLine !== lastLine) return;

      lastLine.before(...items.map(buildRow));
      if (nextPageToken) lastLine.replaceChildren(linkButton(t('showMore'), () => load(nextPageToken)));
      else if (element.childElementCount > 1) lastLine.remove();
      else setText(lastLine, t('nothingFound'));
    } catch (error) {
      const retryButton = linkButton(t('retry'), () => load(pageToken));
      lastLine.replaceChildren(i18n.explain(error), retryButton);
    }
  }

  load();
  return { element, reload: () => load() };
}

/**
 * Calls `search` once the user pauses in typing, and keeps Enter in the field from submitting the dialog.
 * @param {HTMLInputElement} input
 * @param {() => unknown} search
 */
export function onTypingPause(input, search) {
  input.addEventListener('keydown', (event) => {
    if (event.key === 'Enter') event.preventDefault();
  });

  let timer = 0;
  input.addEventListener('input', () => {
    clearTimeout(timer);
    timer = setTimeout(search, DEBOUNCE_MS);
  });
}
