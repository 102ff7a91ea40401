// The console's first view. It shows how many users are online, how many messages were sent each day, and the hub's
// health, and refreshes itself.

import { h } from '../../ui/dom.js';
import { get } from '../api.js';
import { pollingContent } from '../parts/async-content.js';
import { panel, viewHeader } from '../parts/blocks.js';
import { barChart } from './bar-chart.js';
import { healthPanel } from './health.js';
/** @import { Stats } from '../types.js' */

/**
 * @param {string} name
 * @param {number} value
 */
const statCard = (name, value) => h('div', { class: 'card' }, h('dt', {}, name), h('dd', {}, value.toLocaleString()));

/** @param {Stats} stats */
function renderStats({ usersOnline, messagesPerDay }) {
  const total = messagesPerDay.reduce((sum, { count }) => sum + count, 0);
  return [
    h(
      'dl',
      { class: 'figures' },
      statCard('Users online', usersOnline),
      statCard('Messages today', messagesPerDay.at(-1)?.count ?? 0),
      statCard(`In ${messagesPerDay.length} days`, total),
    ),
    panel('Messages a day (UTC)', barChart(messagesPerDay)),
  ];
}

export function overviewView() {
  const stats = pollingContent(() => get('/stats'), renderStats);
  return [viewHeader('Overview'), stats.element, healthPanel()];
}
