import { h } from './dom.js';

/**
 * A row of buttons of which one is pressed, the first to begin with.
 * @template {string} Value
 * @param {string} label
 * @param {[Value, string][]} options
 * @param {(value: Value) => unknown} choose
 */
export function segments(label, options, choose) {
  const group = h('div', { class: 'segments', role: 'group', 'aria-label': label });
  for (const [index, [value, text]] of options.entries()) {
    const button = group.appendChild(h('button', { 'aria-pressed': index === 0 }, text));
    button.addEventListener('click', () => {
      for (const other of group.children) other.setAttribute('aria-pressed', String(other === button));
      choose(value);
    });
  }
  return group;
}
