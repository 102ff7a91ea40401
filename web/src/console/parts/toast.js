// Shows short notices (toasts) that tell the console's operator how an action ended. Only one shows at a time.

import { fill, h } from '../../ui/dom.js';
import { errorMessage } from '../../ui/format.js';
import { iconButton } from '../../ui/icons.js';

const SHOWN_MS = 5000;

/** The shell puts this container in the page before it has text, or screen readers would not announce the text. */
export const toasts = h('div', { class: 'toasts', role: 'status' });

/** @param {string} text */
export function showToast(text) {
  const toast = h('p', { class: 'toast' }, text);
  fill(toasts, toast);
  setTimeout(() => toast.remove(), SHOWN_MS);
}

/**
 * Shows an error, which stays until it is dismissed or another toast replaces it.
 * @param {unknown} error
 */
export function showErrorToast(error) {
  const dismiss = iconButton('close', 'Dismiss the error', () => fill(toasts));
  fill(toasts, h('p', { class: 'toast failure row' }, errorMessage(error), dismiss));
}
