// A bar for each day. It is a list, so a screen reader gets the numbers.

import { h } from '../../ui/dom.js';
/** @import { Day } from '../types.js' */

const { format: dayName } = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric', timeZone: 'UTC' });
const { format: brief } = new Intl.NumberFormat(undefined, { notation: 'compact' });

/**
 * The least round number that holds `most`, and whose half is whole.
 * @param {number} most
 */
function scaleFor(most) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(most, 1)));
  return unit * ([2, 4, 6, 8].find((step) => step * unit >= most) ?? 10);
}

/** @param {Day[]} days */
export function plot(days) {
  const top = scaleFor(Math.max(...days.map(({ count }) => count)));
  const names = days.map(({ date }) => dayName(new Date(date)));
  const bars = days.map(({ count }, index) => {
    const label = h('span', {}, `${names[index]}: ${count.toLocaleString()}`);
    const bar = h('li', { class: count > 0 ? 'some' : null }, label);
    bar.style.setProperty('--share', `${count / top}`);
    return bar;
  });
  /** @type {(className: string, labels: string[]) => HTMLElement} */
  const axis = (className, labels) =>
    h('div', { class: className, 'aria-hidden': true }, ...labels.map((label) => h('small', {}, label)));
  return h(
    'div',
    { class: 'plot' },
    axis('counts', [top, top / 2, 0].map(brief)),
    h('ol', {}, ...bars),
    axis('days', [names[0], names[names.length >> 1], names[names.length - 1]]),
  );
}
