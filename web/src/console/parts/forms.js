// The console's forms and their controls. Each control comes as `{element, input}`: the labelled element to put in the
// page, and the input to read.

import { h, setText } from '../../ui/dom.js';
import { errorMessage } from '../../ui/format.js';
import { runUnlessBusy } from './buttons.js';
/** @import { Attributes, Child } from '../../ui/dom.js' */

/** These attributes make an input refuse text that is empty or only white space. */
export const NOT_BLANK = { required: true, pattern: '.*\\S.*' };

/**
 * @param {Child[]} content
 * @param {{label: string, run: () => unknown}} submit If it fails, the form says why.
 * @param {string} [initialProblem]
 */
export function form(content, { label, run }, initialProblem) {
  const problem = h('p', { class: 'danger', role: 'alert' }, initialProblem);
  const submit = h('button', { class: 'button primary' }, label);

  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    setText(problem, '');
    runUnlessBusy(submit, run, (error) => setText(problem, errorMessage(error)));
  };
  return h('form', { class: 'stack', onsubmit }, ...content, problem, submit);
}

/**
 * @template {HTMLElement} Input
 * @param {string} label
 * @param {Input} input
 * @param {string} [hint]
 */
function labelled(label, input, hint) {
  return { input, element: h('label', { class: 'field' }, label, input, hint && h('small', {}, hint)) };
}

/**
 * @param {string} label
 * @param {Attributes} attributes
 * @param {string} [hint]
 */
export const textArea = (label, attributes, hint) =>
  labelled(label, h('textarea', { dir: 'auto', rows: 4, autocomplete: 'off', ...attributes }), hint);

/**
 * @param {string} label
 * @param {[value: string, text: string][]} options
 * @param {string} [chosen] Without it, the first option is chosen.
 */
export function select(label, options, chosen) {
  const children = options.map(([value, text]) => h('option', { value, selected: value === chosen }, text));
  return labelled(label, h('select', {}, ...children));
}

/**
 * @param {string} label
 * @param {Attributes} attributes
 * @param {string} [hint]
 */
export function checkbox(label, attributes, hint) {
  const input = h('input', { type: 'checkbox', ...attributes });
  const caption = h('span', {}, label, hint && h('small', {}, hint));
  return { input, element: h('label', { class: 'check' }, input, caption) };
}

/**
 * Returns the trimmed lines of a text, without empty ones and repeats.
 * @param {string} text
 */
export function uniqueLines(text) {
  const lines = text.split('\n').map((line) => line.trim());
  return [...new Set(lines)].filter(Boolean);
}
