// The lists in dialogs.

import { avatar } from '../ui/avatar.js';
import { h, line, setText } from '../ui/dom.js';
import { holdFocus } from '../ui/focus.js';
/** @import { Session } from '../session/session.js' */
/** @import { Face } from '../ui/avatar.js' */

const PAUSE_MS = 200;

/** @param {Face} face */
export const nameplate = (face) => [avatar(face), h('span', { class: 'grow' }, line(face.name))];

/**
 * @param {Session} session
 * @param {Face} face
 * @param {string} note
 */
export function faceRow(session, face, note) {
  const remark = h('small', { role: 'status' }, note);
  const element = h('li', { class: 'row' }, ...nameplate(face), remark);
  return {
    element,
    /**
     * @param {Promise<unknown>} call If it fails, the row says why.
     * @param {(result: any) => HTMLElement | void} [next] What takes the row's place. Nothing, if absent.
     */
    after(call, next) {
      const restoreFocus = holdFocus(element);
      const replace = (/** @type {unknown} */ result) => {
        element.replaceWith(next?.(result) ?? '');
        restoreFocus();
      };
      call.then(replace, (error) => setText(remark, session.words.explain(error)));
    },
  };
}

/**
 * @param {string} label
 * @param {(event: MouseEvent) => unknown} onclick
 */
export const linkButton = (label, onclick) => h('button', { type: 'button', class: 'link', onclick }, label);

/**
 * A list that the hub gives a page at a time.
 * @template T
 * @param {Session} session
 * @param {(pageToken: string | null) => Promise<{items: T[], nextPageToken: string | null}>} fetchPage
 * @param {(item: T) => HTMLElement} row
 */
export function pagedList({ t, words }, fetchPage, row) {
  const element = h('ul', { class: 'people', tabindex: 0 });
  /** @type {HTMLElement | undefined} The line that the page on its way will replace. */
  let awaited;

  /** @param {string | null} [pageToken] */
  async function load(pageToken = null) {
    const restoreFocus = holdFocus(element);
    const end = h('li', { class: 'empty' }, t('loading'));
    if (pageToken) element.lastElementChild?.replaceWith(end);
    else element.replaceChildren(end);
    awaited = end;
    restoreFocus();
    try {
      const { items, nextPageToken } = await fetchPage(pageToken);
      if (awaited !== end) return;
      end.before(...items.map(row));
      if (nextPageToken) end.replaceChildren(linkButton(t('showMore'), () => load(nextPageToken)));
      else if (element.childElementCount > 1) end.remove();
      else setText(end, t('nothingFound'));
    } catch (error) {
      end.replaceChildren(
        words.explain(error),
        linkButton(t('retry'), () => load(pageToken)),
      );
    }
  }

  load();
  return { element, reload: () => load() };
}

/**
 * Calls `search` once the user pauses, and keeps Enter from submitting the dialog.
 * @param {HTMLInputElement} input
 * @param {() => unknown} search
 */
export function onPause(input, search) {
  let timer = 0;
  input.addEventListener('keydown', (event) => event.key === 'Enter' && event.preventDefault());
  input.addEventListener('input', () => {
    clearTimeout(timer);
    timer = setTimeout(search, PAUSE_MS);
  });
}
