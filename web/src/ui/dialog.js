// Builds modal dialogs and their text fields, for both the chat and the console.

import { h } from './dom.js';
import { rememberFocus } from './focus.js';
import { errorMessage } from './format.js';
/** @import { Attributes, Child } from './dom.js' */

/**
 * @typedef {object} DialogOptions Says where a dialog goes, and translates the words that every dialog has.
 * @property {HTMLElement} parent
 * @property {string} cancel Labels the button that dismisses a dialog with a submit button.
 * @property {string} close Labels the button that dismisses a dialog without one.
 * @property {(error: unknown) => string} explain
 */

/**
 * Opens a modal form. If `submit.run` fails, the dialog stays open and shows the cause.
 * @param {string} title
 * @param {Child[]} content
 * @param {{label: string, run: () => unknown}} [submit]
 * @param {DialogOptions} [options]
 */
export function openDialog(title, content, submit, options) {
  options ??= { parent: document.body, cancel: 'Cancel', close: 'Close', explain: errorMessage };
  const restoreFocus = rememberFocus(options.parent);

  const errorText = h('p', { class: 'danger', role: 'alert' });
  const submitButton = submit && h('button', { class: 'button primary' }, submit.label);
  const dismissButton = h('button', { type: 'button', class: 'button' }, submit ? options.cancel : options.close);
  const footer = h('footer', { class: 'row' }, dismissButton, submitButton);
  const form = h('form', { class: 'stack' }, h('h2', {}, title), ...content, errorText, footer);
  const dialog = h('dialog', { 'aria-label': title }, form);

  dismissButton.addEventListener('click', () => dialog.close());
  dialog.addEventListener('close', () => {
    dialog.remove();
    restoreFocus();
  });
  form.addEventListener('submit', async (event) => {
    event.preventDefault();
    if (!submitButton) return;
    submitButton.disabled = true;
    try {
      await submit.run();
      dialog.close();
    } catch (error) {
      errorText.textContent = options.explain(error);
      submitButton.disabled = false;
    }
  });

  options.parent.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Builds a labelled input. Returns the whole `element` to insert, and the `input` to read.
 * @param {string} label
 * @param {Attributes} [attributes]
 * @param {Child[]} hint
 */
export function field(label, attributes = {}, ...hint) {
  const input = h('input', { dir: 'auto', autocomplete: 'off', ...attributes });
  const hintText = hint.length > 0 && h('small', {}, ...hint);
  return { input, element: h('label', { class: 'field' }, label, input, hintText) };
}

/**
 * Opens a dialog that asks a question, and says what effect agreeing will have.
 * @param {string} question
 * @param {string} effect
 * @param {{label: string, run: () => unknown}} submit
 */
export const openConfirmDialog = (question, effect, submit) => openDialog(question, [h('p', {}, effect)], submit);
