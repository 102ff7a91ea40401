import { h } from '../../ui/dom.js';
import { counted, explain } from '../../ui/format.js';
import { getAll, getPublic } from '../api.js';
import { panel, tag } from '../parts/blocks.js';
import { watched } from '../parts/async-content.js';
import { href } from '../parts/routes.js';
import { PROVIDER_NAMES } from '../settings/providers.js';
/** @import { Provider, Webhook } from '../types.js' */

const TONES = /** @type {const} */ ({ Healthy: 'good', Failing: 'bad', Unknown: 'warn', 'Not used': 'plain' });

/** @typedef {{state: keyof typeof TONES, detail?: string}} Verdict */

/** @type {(error: unknown) => Verdict} */
const unknown = (error) => ({ state: 'Unknown', detail: explain(error) });

/** @returns {Promise<{Database: Verdict, Redis: Verdict}>} */
async function services() {
  try {
    const { redis } = await getPublic('/readyz');
    const state = !redis ? 'Not used' : redis === 'up' ? 'Healthy' : 'Failing';
    const detail = state === 'Failing' ? 'Events are slower, and typing and presence stay on one node.' : undefined;
    return { Database: { state: 'Healthy' }, Redis: { state, detail } };
  } catch (error) {
    const isUnready = /** @type {{status?: number}} */ (error).status === 503;
    return { Database: { ...unknown(error), ...(isUnready && { state: 'Failing' }) }, Redis: { state: 'Unknown' } };
  }
}

/** @type {(all: Webhook[]) => Verdict} */
function judgeWebhooks(all) {
  if (all.length === 0) return { state: 'Not used' };
  const failing = all.filter(({ state }) => state === 'failing').map(({ url }) => url);
  if (failing.length > 0) return { state: 'Failing', detail: failing.join(', ') };
  return { state: 'Healthy', detail: counted(all.length, 'webhook', 'webhooks') };
}

/** @type {(all: Provider[]) => Verdict} */
function judgePush(all) {
  const failing = all.filter(({ healthy }) => !healthy);
  const detail = (failing.length > 0 ? failing : all).map(({ name }) => PROVIDER_NAMES[name]).join(', ');
  return { state: failing.length > 0 ? 'Failing' : 'Healthy', detail };
}

async function readHealth() {
  const [node, Webhooks, Push] = await Promise.all([
    services(),
    getAll('/webhooks').then(judgeWebhooks, unknown),
    getAll('/push/providers').then(judgePush, unknown),
  ]);
  return { ...node, Webhooks, Push };
}

/** @param {[string, Verdict]} entry */
function healthRow([name, { state, detail }]) {
  const canMend = state === 'Failing' && ['Webhooks', 'Push'].includes(name);
  return h(
    'li',
    { class: 'row wrap health' },
    h('strong', {}, name),
    tag(state, TONES[state]),
    h('span', { class: 'muted' }, detail),
    canMend && h('a', { href: href('settings') }, 'See why'),
  );
}

export function healthPanel() {
  const list = watched(readHealth, (health) => [h('ul', { class: 'rows' }, ...Object.entries(health).map(healthRow))]);
  return panel('Health', list.element);
}
