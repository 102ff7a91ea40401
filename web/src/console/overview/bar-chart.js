// The overview's chart of messages, with a bar for each day. It is an ordinary list that CSS draws as bars, so a screen
// reader gets the numbers.

import { h } from '../../ui/dom.js';
/** @import { DailyCount } from '../types.js' */

const { format: formatDay } = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric', timeZone: 'UTC' });
const { format: formatCompact } = new Intl.NumberFormat(undefined, { notation: 'compact' });

/**
 * Returns the top of the scale: a round number that is at least `maxCount`, and whose half is whole.
 * @param {number} maxCount
 */
function scaleTop(maxCount) {
  const powerOfTen = 10 ** Math.floor(Math.log10(Math.max(maxCount, 1)));
  const factor = [2, 4, 6, 8].find((candidate) => candidate * powerOfTen >= maxCount) ?? 10;
  return factor * powerOfTen;
}

/**
 * Screen readers skip an axis, since each bar has its own label.
 * @param {string} className
 * @param {string[]} labels
 */
const axis = (className, labels) =>
  h('div', { class: className, 'aria-hidden': true }, ...labels.map((label) => h('small', {}, label)));

/** @param {DailyCount[]} days */
export function barChart(days) {
  const top = scaleTop(Math.max(...days.map(({ count }) => count)));
  const dayLabels = days.map(({ date }) => formatDay(new Date(date)));

  const bars = days.map(({ count }, index) => {
    const label = h('span', {}, `${dayLabels[index]}: ${count.toLocaleString()}`);
    const bar = h('li', { class: count > 0 ? 'nonzero' : null }, label);
    bar.style.setProperty('--share', `${count / top}`);
    return bar;
  });

  const countAxis = axis('counts', [top, top / 2, 0].map(formatCompact));
  const middle = Math.floor(days.length / 2);
  const dayAxis = axis('days', [dayLabels[0], dayLabels[middle], dayLabels[days.length - 1]]);
  return h('div', { class: 'plot' }, countAxis, h('ol', {}, ...bars), dayAxis);
}
