// The Health panel of the console's overview. It shows whether the database, Redis, the webhooks and the push providers
// work, and refreshes itself.

import { h } from '../../ui/dom.js';
import { countWithNoun, errorMessage } from '../../ui/format.js';
import { getAll, getPublic } from '../api.js';
import { pollingContent } from '../parts/async-content.js';
import { panel, tag } from '../parts/blocks.js';
import { routeHref } from '../parts/routes.js';
import { PROVIDER_NAMES } from '../settings/providers.js';
/** @import { Provider, Webhook } from '../types.js' */

/** Maps each state to the colour of its tag. */
const TONES = /** @type {const} */ ({ Healthy: 'good', Failing: 'bad', Unknown: 'warn', 'Not used': 'plain' });

/** @typedef {{state: keyof typeof TONES, detail?: string}} Health */

/** @type {(error: unknown) => Health} */
const unknownHealth = (error) => ({ state: 'Unknown', detail: errorMessage(error) });

/** @returns {Promise<{Database: Health, Redis: Health}>} */
async function readNodeHealth() {
  try {
    const { redis } = await getPublic('/readyz');
    return { Database: { state: 'Healthy' }, Redis: redisHealth(redis) };
  } catch (error) {
    // A node answers 503 while it is not ready, as when its database is away.
    const isUnready = /** @type {{status?: number}} */ (error).status === 503;
    return {
      Database: { state: isUnready ? 'Failing' : 'Unknown', detail: errorMessage(error) },
      Redis: { state: 'Unknown' },
    };
  }
}

/** @type {(status: string | undefined) => Health} */
function redisHealth(status) {
  if (!status) return { state: 'Not used' };
  if (status === 'up') return { state: 'Healthy' };
  return { state: 'Failing', detail: 'Events are slower, and typing and presence stay on one node.' };
}

/** @type {(webhooks: Webhook[]) => Health} */
function webhooksHealth(webhooks) {
  if (webhooks.length === 0) return { state: 'Not used' };
  const failingUrls = webhooks.filter(({ state }) => state === 'failing').map(({ url }) => url);
  if (failingUrls.length > 0) return { state: 'Failing', detail: failingUrls.join(', ') };
  return { state: 'Healthy', detail: countWithNoun(webhooks.length, 'webhook', 'webhooks') };
}

/** @param {Provider[]} providers */
const providerNames = (providers) => providers.map(({ name }) => PROVIDER_NAMES[name]).join(', ');

/** @type {(providers: Provider[]) => Health} */
function pushHealth(providers) {
  const failing = providers.filter(({ healthy }) => !healthy);
  if (failing.length > 0) return { state: 'Failing', detail: providerNames(failing) };
  return { state: 'Healthy', detail: providerNames(providers) };
}

/** Returns the health of each part, under the label of its row. */
async function readHealth() {
  const [node, webhooks, push] = await Promise.all([
    readNodeHealth(),
    getAll('/webhooks').then(webhooksHealth, unknownHealth),
    getAll('/push/providers').then(pushHealth, unknownHealth),
  ]);
  return { ...node, Webhooks: webhooks, Push: push };
}

/** @param {[string, Health]} entry */
function healthRow([name, { state, detail }]) {
  const isExplainedInSettings = state === 'Failing' && ['Webhooks', 'Push'].includes(name);
  return h(
    'li',
    { class: 'row wrap health' },
    h('strong', {}, name),
    tag(state, TONES[state]),
    h('span', { class: 'muted' }, detail),
    isExplainedInSettings && h('a', { href: routeHref('settings') }, 'See why'),
  );
}

export function healthPanel() {
  const list = pollingContent(readHealth, (health) => {
    const rows = Object.entries(health).map(healthRow);
    return [h('ul', { class: 'rows' }, ...rows)];
  });
  return panel('Health', list.element);
}
