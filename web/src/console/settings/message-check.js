import { field, openDialog } from '../../ui/dialog.js';
import { find, send } from '../api.js';
import { facts, note, panel } from '../parts/blocks.js';
import { DANGER, askFirst, button, buttons } from '../parts/buttons.js';
import { select } from '../parts/forms.js';
import { loaded } from '../parts/async-content.js';
import { showSecret } from './secret.js';
/** @import { MessageCheck } from '../types.js' */

const ROUTE = '/message-check';
const ON_FAILURE = { allow: 'Let the message through', refuse: 'Refuse the message' };

/**
 * @param {MessageCheck | null} check
 * @param {() => Promise<void>} reload
 */
function edit(check, reload) {
  const url = field('Address', { type: 'url', required: true, value: check?.url });
  const limits = { type: 'number', required: true, min: 1, max: 8000 };
  const timeout = field('Timeout in milliseconds', { ...limits, value: check?.timeoutMs ?? 1000 });
  const onFailure = select('Without an answer', Object.entries(ON_FAILURE), check?.onFailure);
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
function draw(check, reload) {
  const open = () => edit(check, reload);
  if (!check) {
    const purpose = 'An endpoint of yours can allow, rewrite or refuse each message before anyone sees it.';
    return [note(purpose), buttons(button('Set up', open))];
  }
  const remove = () =>
    askFirst('Remove the message check?', 'Messages then go unchecked, and a new check gets a new secret.', {
      label: 'Remove',
      run: () => send('DELETE', ROUTE).then(reload),
    });
  return [
    facts({ Address: check.url, Timeout: `${check.timeoutMs} ms`, 'Without an answer': ON_FAILURE[check.onFailure] }),
    buttons(button('Edit', open), button('Remove', remove, DANGER)),
  ];
}

export const checkPanel = () => panel('Message check', loaded(() => find(ROUTE), draw).element);
