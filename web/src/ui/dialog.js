import { h } from './dom.js';
import { explain } from './format.js';

/**
 * Opens a modal form. It stays open, and shows the cause, if `submit.run` fails.
 * @param {string} title
 * @param {import("./dom.js").Child[]} content
 * @param {{label: string, run: () => unknown}} [submit]
 */
export function openDialog(title, content, submit) {
  const problem = h('p', { class: 'danger', role: 'alert' });
  const confirm = submit && h('button', { class: 'button primary' }, submit.label);
  const cancel = h('button', { type: 'button', class: 'button' }, submit ? 'Cancel' : 'Close');
  const footer = h('footer', { class: 'row' }, cancel, confirm);
  const form = h('form', { class: 'stack' }, h('h2', {}, title), ...content, problem, footer);
  const dialog = h('dialog', { 'aria-label': title }, form);
  cancel.addEventListener('click', () => dialog.close());
  dialog.addEventListener('close', () => dialog.remove());
  form.addEventListener('submit', async (event) => {
    event.preventDefault();
    if (!confirm) return;
    confirm.disabled = true;
    try {
      await submit.run();
      dialog.close();
    } catch (error) {
      problem.textContent = explain(error);
      confirm.disabled = false;
    }
  });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * @param {string} label
 * @param {import("./dom.js").Attributes} [attributes]
 * @param {import("./dom.js").Child[]} hint
 */
export function field(label, attributes = {}, ...hint) {
  const input = h('input', { dir: 'auto', autocomplete: 'off', ...attributes });
  return { input, element: h('label', { class: 'field' }, label, input, hint.length > 0 && h('small', {}, ...hint)) };
}

/**
 * @param {string} question
 * @param {string} effect
 * @param {{label: string, run: () => unknown}} submit
 */
export const confirmThat = (question, effect, submit) => openDialog(question, [h('p', {}, effect)], submit);
