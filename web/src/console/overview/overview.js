import { h } from '../../ui/dom.js';
import { get } from '../api.js';
import { panel, title } from '../parts/blocks.js';
import { watched } from '../parts/async-content.js';
import { healthPanel } from './health.js';
import { plot } from './bar-chart.js';
/** @import { Stats } from '../types.js' */

/**
 * @param {string} name
 * @param {number} value
 */
const figure = (name, value) => h('div', { class: 'card' }, h('dt', {}, name), h('dd', {}, value.toLocaleString()));

/** @param {Stats} stats */
function figures({ usersOnline, messagesPerDay }) {
  const total = messagesPerDay.reduce((sum, { count }) => sum + count, 0);
  return [
    h(
      'dl',
      { class: 'figures' },
      figure('Users online', usersOnline),
      figure('Messages today', messagesPerDay.at(-1)?.count ?? 0),
      figure(`In ${messagesPerDay.length} days`, total),
    ),
    panel('Messages a day (UTC)', plot(messagesPerDay)),
  ];
}

export const overviewView = () => [title('Overview'), watched(() => get('/stats'), figures).element, healthPanel()];
