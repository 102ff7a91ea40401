// The console's buttons, and its confirmation dialog. A button runs an action that may call the hub, so it ignores
// presses until that is over and reports any failure.

import { openConfirmDialog } from '../../ui/dialog.js';
import { h } from '../../ui/dom.js';
import { showErrorToast } from './toast.js';
/** @import { Attributes } from '../../ui/dom.js' */

/**
 * Calls `run`, unless an earlier call for this element is still under way. The element is only marked as disabled
 * meanwhile, because a really disabled one would lose the focus.
 * @param {HTMLElement} element
 * @param {() => unknown} run
 * @param {(error: unknown) => void} [onError]
 */
export async function runUnlessBusy(element, run, onError = showErrorToast) {
  if (element.ariaDisabled) return;
  element.ariaDisabled = 'true';
  try {
    await run();
  } catch (error) {
    onError(error);
  } finally {
    element.ariaDisabled = null;
  }
}

/**
 * @param {string} label
 * @param {() => unknown} run If it fails, a toast says why.
 * @param {Attributes} [attributes]
 */
export function button(label, run, attributes) {
  const element = h('button', { type: 'button', class: 'button', ...attributes }, label);
  element.addEventListener('click', () => runUnlessBusy(element, run));
  return element;
}

/** These attributes mark a button whose action destroys something. */
export const DANGER = { class: 'button danger' };

/**
 * Asks for confirmation before an action that cannot be undone. `effect` says what the action does.
 * @param {string} question
 * @param {string} effect
 * @param {{label: string, run: () => unknown}} submit
 * @param {Node} [extraField]
 */
export function confirmDestructive(question, effect, submit, extraField) {
  const dialog = openConfirmDialog(question, effect, submit);
  dialog.classList.add('destructive');
  if (extraField) dialog.querySelector('p')?.after(extraField);
  return dialog;
}
