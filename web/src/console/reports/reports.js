// The console's Reports view: the queue of users' complaints, filtered by state. An operator can work through it by
// keyboard: `j` and `k` move between the reports, and other letters press the focused report's buttons.

import { h } from '../../ui/dom.js';
import { segments } from '../../ui/segments.js';
import { pageFetcher } from '../api.js';
import { viewHeader } from '../parts/blocks.js';
import { button } from '../parts/buttons.js';
import { pagedList } from '../parts/list.js';
import { STATE_LABELS, reportCard } from './report.js';

/** A page is short, because each report also reads its conversation. */
const PAGE_SIZE = 10;
/** @type {Record<string, number>} Maps a key to how far it moves the focus down the list. */
const FOCUS_STEPS = { j: 1, k: -1 };

/**
 * The letters work only while the focus is in the view, so that they get in the way of nothing else.
 * @param {HTMLElement} list
 * @param {KeyboardEvent} event
 */
function handleShortcut(list, event) {
  if (event.ctrlKey || event.metaKey || event.altKey || !document.activeElement?.closest('main')) return;
  // The Ban button asks the hub before its dialog opens. A reason that is typed meanwhile must not press any button.
  const isBanDialogOpening = list.querySelector('[aria-keyshortcuts=b][aria-disabled]');
  if (isBanDialogOpening) return;

  const key = event.key.toLowerCase();
  const focusTargets = /** @type {HTMLElement[]} */ ([...list.querySelectorAll('.report, .list-end button')]);
  const focusedIndex = focusTargets.findIndex((target) => target.contains(document.activeElement));
  if (key in FOCUS_STEPS) {
    const nextIndex = focusedIndex < 0 ? 0 : focusedIndex + FOCUS_STEPS[key];
    focusTargets[nextIndex]?.focus();
    event.preventDefault();
    return;
  }

  const buttons = [...(focusTargets[focusedIndex]?.querySelectorAll('button') ?? [])];
  const shortcutButton = buttons.find((candidate) => candidate.ariaKeyShortcuts === key);
  if (!shortcutButton || event.repeat) return;
  shortcutButton.click();
  // Without this, the letter would be typed into the dialog that it opens.
  event.preventDefault();
}

/**
 * Handles the shortcuts for as long as the list is in the page.
 * @param {HTMLElement} list
 */
function listenForShortcuts(list) {
  /** @param {KeyboardEvent} event */
  const listener = (event) => {
    if (list.isConnected) handleShortcut(list, event);
    else removeEventListener('keydown', listener);
  };
  addEventListener('keydown', listener);
}

export function reportsView() {
  let state = 'open';
  /** @type {ReturnType<typeof pageFetcher>} */
  const fetchPage = (pageToken) => pageFetcher('/reports', { state, limit: PAGE_SIZE })(pageToken);
  const list = pagedList(fetchPage, reportCard, { empty: 'No reports here.', className: 'stack' });
  const stateFilter = segments('State', Object.entries(STATE_LABELS), (chosen) => {
    state = chosen;
    list.reload();
  });
  listenForShortcuts(list.element);

  const nextKey = h('kbd', {}, 'j');
  const previousKey = h('kbd', {}, 'k');
  const help = h(
    'p',
    { class: 'muted keys' },
    nextKey,
    ' and ',
    previousKey,
    ' choose a report, and a letter acts on it.',
  );
  return [viewHeader('Reports', stateFilter, button('Refresh', list.reload)), help, list.element];
}
