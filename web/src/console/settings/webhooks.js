// The settings panel for webhooks. It shows how delivery to each is going, and refreshes itself. A webhook gets its
// events in order, so one that fails holds up later ones until it succeeds or the operator skips it.

import { h } from '../../ui/dom.js';
import { countWithNoun } from '../../ui/format.js';
import { getAll, path, send } from '../api.js';
import { pollingContent } from '../parts/async-content.js';
import { deliveryFacts, factList, listItem, note, panel, tag, timeLabel, wrappingRow } from '../parts/blocks.js';
import { DANGER, button, confirmDestructive } from '../parts/buttons.js';
import { showToast } from '../parts/toast.js';
import { openWebhookDialog } from './webhook-form.js';
/** @import { Webhook } from '../types.js' */

/** A wait of this many seconds or more is given in minutes. */
const MINUTES_FROM_SECONDS = 120;

/** @param {number} seconds */
function waitLabel(seconds) {
  if (seconds < MINUTES_FROM_SECONDS) return countWithNoun(seconds, 'second', 'seconds');
  return countWithNoun(Math.floor(seconds / 60), 'minute', 'minutes');
}

/**
 * @param {Webhook} webhook
 * @param {() => Promise<void>} reload
 */
function webhookButtons(webhook, reload) {
  const route = path`/webhooks/${webhook.id}`;
  const retry = () => send('POST', `${route}/retry`).then(() => showToast('It is trying again.'));
  const skip = () =>
    confirmDestructive('Skip the event that fails?', 'The endpoint never gets it. Delivery goes on with the next.', {
      label: 'Skip',
      run: () => send('POST', `${route}/skip`).then(reload),
    });
  const remove = () =>
    confirmDestructive('Delete this webhook?', 'Its secret and the events that wait for it go for good.', {
      label: 'Delete',
      run: () => send('DELETE', route).then(reload),
    });

  const isFailing = webhook.state === 'failing';
  return wrappingRow(
    isFailing && button('Retry', retry),
    isFailing && button('Skip', skip),
    button('Edit', () => openWebhookDialog(webhook, reload)),
    button('Delete', remove, DANGER),
  );
}

/**
 * @param {Webhook} webhook
 * @param {() => Promise<void>} reload
 */
function webhookRow(webhook, reload) {
  const { url, state, failures, behind, lagSeconds, events, skippedAt } = webhook;
  return listItem(
    wrappingRow(h('h3', {}, url), state === 'failing' ? tag('Failing', 'bad') : tag('Healthy', 'good')),
    factList({
      Events: events.join(', '),
      Failures: failures > 0 && `${failures} in a row`,
      Behind: behind > 0 && countWithNoun(behind, 'event', 'events'),
      'Longest wait': lagSeconds > 0 && waitLabel(lagSeconds),
      ...deliveryFacts(webhook),
      'Last skip': skippedAt && timeLabel(skippedAt),
    }),
    webhookButtons(webhook, reload),
  );
}

export function webhooksPanel() {
  /** @type {() => Promise<Webhook[]>} */
  const read = () => getAll('/webhooks');
  const list = pollingContent(read, (webhooks, reload) => {
    const rows = webhooks.map((webhook) => webhookRow(webhook, reload));
    return [rows.length > 0 ? h('ul', { class: 'rows' }, ...rows) : note('No webhooks.')];
  });
  return panel(['Webhooks', button('Add a webhook', () => openWebhookDialog(null, list.reload))], list.element);
}
