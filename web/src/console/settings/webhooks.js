import { h } from '../../ui/dom.js';
import { counted } from '../../ui/format.js';
import { getAll, path, send } from '../api.js';
import { deliveryFacts, facts, headline, note, panel, record, tag, when } from '../parts/blocks.js';
import { DANGER, askFirst, button, buttons } from '../parts/buttons.js';
import { watched } from '../parts/async-content.js';
import { tell } from '../parts/toast.js';
import { editWebhook } from './webhook-form.js';
/** @import { Webhook } from '../types.js' */

/**
 * @param {Webhook} webhook
 * @param {() => Promise<void>} reload
 */
function actions(webhook, reload) {
  const route = path`/webhooks/${webhook.id}`;
  const retry = () => send('POST', `${route}/retry`).then(() => tell('It is trying again.'));
  const skip = () =>
    askFirst('Skip the event that fails?', 'The endpoint never gets it. Delivery goes on with the next.', {
      label: 'Skip',
      run: () => send('POST', `${route}/skip`).then(reload),
    });
  const remove = () =>
    askFirst('Delete this webhook?', 'Its secret and the events that wait for it go for good.', {
      label: 'Delete',
      run: () => send('DELETE', route).then(reload),
    });
  return buttons(
    ...(webhook.state === 'failing' ? [button('Retry', retry), button('Skip', skip)] : []),
    button('Edit', () => editWebhook(webhook, reload)),
    button('Delete', remove, DANGER),
  );
}

/**
 * @param {Webhook} webhook
 * @param {() => Promise<void>} reload
 */
function webhookRow(webhook, reload) {
  const { url, state, failures, behind, events, skippedAt } = webhook;
  return record(
    headline(h('h3', {}, url), state === 'failing' ? tag('Failing', 'bad') : tag('Healthy', 'good')),
    facts({
      Events: events.join(', '),
      Failures: failures > 0 && `${failures} in a row`,
      Behind: behind > 0 && counted(behind, 'event', 'events'),
      ...deliveryFacts(webhook),
      'Last skip': skippedAt && when(skippedAt),
    }),
    actions(webhook, reload),
  );
}

export function webhooksPanel() {
  /** @type {() => Promise<Webhook[]>} */
  const read = () => getAll('/webhooks');
  const list = watched(read, (webhooks, reload) => {
    const rows = webhooks.map((webhook) => webhookRow(webhook, reload));
    return [rows.length > 0 ? h('ul', { class: 'rows' }, ...rows) : note('No webhooks.')];
  });
  return panel(['Webhooks', button('Add a webhook', () => editWebhook(null, list.reload))], list.element);
}
