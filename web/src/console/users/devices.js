// The Devices panel of the console's user page. It lists the phones and browsers that get the user's push
// notifications, and can send each a test push.

import { fill, h } from '../../ui/dom.js';
import { pageFetcher, path, send } from '../api.js';
import { deliveryFacts, factList, listItem, note, panel, tag, timeLabel, wrappingRow } from '../parts/blocks.js';
import { button } from '../parts/buttons.js';
import { pagedList } from '../parts/list.js';
import { PROVIDER_NAMES } from '../settings/providers.js';
/** @import { Device } from '../../session/client.js' */
/** @import { DeliveryHistory, TestedDevice } from '../types.js' */

/** @param {Device & DeliveryHistory} device */
function deviceRow(device) {
  const { provider, state, environment, registeredAt } = device;
  return listItem(
    wrappingRow(h('strong', {}, PROVIDER_NAMES[provider]), state === 'disabled' && tag('Disabled', 'bad')),
    factList({ Environment: environment, Registered: timeLabel(registeredAt), ...deliveryFacts(device) }),
  );
}

/** @param {TestedDevice} outcome */
const outcomeRow = ({ provider, result, status, detail }) =>
  wrappingRow(
    h('strong', {}, PROVIDER_NAMES[provider]),
    tag(result, result === 'delivered' ? 'good' : 'bad'),
    h('span', { class: 'muted' }, [status, detail].filter(Boolean).join(' ')),
  );

/** @param {string} id */
export function devicesPanel(id) {
  const list = pagedList(pageFetcher(path`/users/${id}/devices`), deviceRow, { empty: 'No device is registered.' });
  const outcomes = h('div', { class: 'stack tight outcomes', role: 'status' });

  const sendTestPush = async () => {
    outcomes.replaceChildren();
    const { items } = await send('POST', path`/users/${id}/test-push`);
    if (items.length > 0) fill(outcomes, ...items.map(outcomeRow));
    else fill(outcomes, note('There was no device to push to.'));
    // The test has changed each device's last delivery or error.
    await list.reload();
  };
  return panel(['Devices', button('Send a test push', sendTestPush)], outcomes, list.element);
}
