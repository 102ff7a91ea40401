// The settings panel for the message check: an endpoint of the tenant's that the hub asks to allow, rewrite or refuse
// each message before it is stored. A tenant has at most one.

import { field, openDialog } from '../../ui/dialog.js';
import { getOrNull, send } from '../api.js';
import { asyncContent } from '../parts/async-content.js';
import { factList, note, panel, wrappingRow } from '../parts/blocks.js';
import { DANGER, button, confirmDestructive } from '../parts/buttons.js';
import { select } from '../parts/forms.js';
import { showSecret } from './secret.js';
/** @import { MessageCheck } from '../types.js' */

const ROUTE = '/message-check';
const DEFAULT_TIMEOUT_MS = 1000;
const MAX_TIMEOUT_MS = 8000;
const ON_FAILURE_LABELS = { allow: 'Let the message through', refuse: 'Refuse the message' };

/**
 * @param {MessageCheck | null} check Null sets up a new check.
 * @param {() => Promise<void>} reload
 */
function openEditDialog(check, reload) {
  const url = field('Address', { type: 'url', required: true, value: check?.url });
  const limits = { type: 'number', required: true, min: 1, max: MAX_TIMEOUT_MS };
  const timeout = field('Timeout in milliseconds', { ...limits, value: check?.timeoutMs ?? DEFAULT_TIMEOUT_MS });
  const onFailure = select('Without an answer', Object.entries(ON_FAILURE_LABELS), check?.onFailure);

  const run = async () => {
    const json = { url: url.input.value, timeoutMs: timeout.input.valueAsNumber, onFailure: onFailure.input.value };
    const { secret } = await send('PUT', ROUTE, json);
    await reload();
    if (!check) showSecret(secret);
  };
  openDialog('Message check', [url.element, timeout.element, onFailure.element], { label: 'Save', run });
}

/**
 * @param {MessageCheck | null} check
 * @param {() => Promise<void>} reload
 */
function renderCheck(check, reload) {
  const open = () => openEditDialog(check, reload);
  if (!check) {
    const purpose = 'An endpoint of yours can allow, rewrite or refuse each message before anyone sees it.';
    return [note(purpose), wrappingRow(button('Set up', open))];
  }

  const remove = () =>
    confirmDestructive('Remove the message check?', 'Messages then go unchecked, and a new check gets a new secret.', {
      label: 'Remove',
      run: () => send('DELETE', ROUTE).then(reload),
    });
  return [
    factList({
      Address: check.url,
      Timeout: `${check.timeoutMs} ms`,
      'Without an answer': ON_FAILURE_LABELS[check.onFailure],
    }),
    wrappingRow(button('Edit', open), button('Remove', remove, DANGER)),
  ];
}

export function messageCheckPanel() {
  const content = asyncContent(() => getOrNull(ROUTE), renderCheck);
  return panel('Message check', content.element);
}
