// The dialog in which the console's operator adds or edits a webhook: its address, the events that it gets, the
// options of `message.unread`, and how many requests it takes at once.

import { field, openDialog } from '../../ui/dialog.js';
import { h } from '../../ui/dom.js';
import { getPublic, path, send } from '../api.js';
import { checkbox } from '../parts/forms.js';
import { showSecret } from './secret.js';
/** @import { Webhook } from '../types.js' */

const DEFAULT_UNREAD_DELAY_SECONDS = 60;
const MAX_UNREAD_DELAY_SECONDS = 86_400;
const MAX_CONCURRENCY = 64;

/**
 * Reads the event types from the hub's OpenAPI document, so that a new event needs no change here.
 * @returns {Promise<string[]>}
 */
async function fetchEventTypes() {
  const openApi = await getPublic('/openapi.json');
  return openApi.components.schemas.EventType.enum;
}

/**
 * @param {Webhook | null} webhook Null adds a new webhook.
 * @param {() => Promise<void>} reload
 */
export async function openWebhookDialog(webhook, reload) {
  const eventTypes = await fetchEventTypes();
  const initialEvents = webhook?.events ?? ['message.new'];

  const url = field('Address', { type: 'url', required: true, value: webhook?.url });
  const eventBoxes = eventTypes.map((value) => checkbox(value, { value, checked: initialEvents.includes(value) }));
  const delay = field('Seconds until message.unread', {
    type: 'number',
    required: true,
    min: 0,
    max: MAX_UNREAD_DELAY_SECONDS,
    value: webhook?.unreadDelay ?? DEFAULT_UNREAD_DELAY_SECONDS,
  });
  const merge = checkbox('One message.unread for a burst of messages', { checked: webhook?.mergeUnread });
  const concurrency = field('Requests at once (above 1, events keep their order only within a conversation)', {
    type: 'number',
    required: true,
    min: 1,
    max: MAX_CONCURRENCY,
    value: webhook?.concurrency ?? 1,
  });

  const run = async () => {
    const events = eventBoxes.filter(({ input }) => input.checked).map(({ input }) => input.value);
    // Unchanged events are not sent. A webhook that takes all events would be pinned to today's list, and miss those
    // that later versions add.
    const hasSameEvents =
      events.length === initialEvents.length && events.every((type) => initialEvents.includes(type));
    const json = {
      url: url.input.value,
      events: webhook && hasSameEvents ? undefined : events,
      unreadDelay: delay.input.valueAsNumber,
      mergeUnread: merge.input.checked,
      concurrency: concurrency.input.valueAsNumber,
    };

    const saved = webhook
      ? await send('PATCH', path`/webhooks/${webhook.id}`, json)
      : await send('POST', '/webhooks', json);
    await reload();
    if (!webhook) showSecret(saved.secret);
  };

  const eventsFieldset = h('fieldset', {}, h('legend', {}, 'Events'), ...eventBoxes.map(({ element }) => element));
  const content = [url.element, eventsFieldset, delay.element, merge.element, concurrency.element];
  const dialog = openDialog(webhook ? 'Edit the webhook' : 'Add a webhook', content, { label: 'Save', run });
  dialog.classList.add('wide');
}
