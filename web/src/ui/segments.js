// Builds a segmented control: a row of buttons of which exactly one is pressed, such as the tabs of the inbox.

import { h } from './dom.js';

/**
 * @template {string} Value
 * @param {string} label Names the whole row for screen readers.
 * @param {[Value, string][]} options Gives each button's value and text. The first button starts out pressed.
 * @param {(value: Value) => unknown} onChoose
 */
export function segments(label, options, onChoose) {
  const group = h('div', { class: 'segments', role: 'group', 'aria-label': label });
  for (const [index, [value, text]] of options.entries()) {
    const button = h('button', { 'aria-pressed': index === 0 }, text);
    button.addEventListener('click', () => {
      for (const sibling of group.children) sibling.setAttribute('aria-pressed', String(sibling === button));
      onChoose(value);
    });
    group.append(button);
  }
  return group;
}
