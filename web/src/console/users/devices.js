import { fill, h } from '../../ui/dom.js';
import { pages, path, send } from '../api.js';
import { deliveryFacts, facts, headline, note, panel, record, tag, when } from '../parts/blocks.js';
import { button } from '../parts/buttons.js';
import { pagedList } from '../parts/list.js';
import { PROVIDER_NAMES } from '../settings/providers.js';
/** @import { Device } from '../../session/client.js' */
/** @import { Deliveries, TestedDevice } from '../types.js' */

/** @param {Device & Deliveries} device */
function deviceRow(device) {
  const { provider, state, environment, registeredAt } = device;
  return record(
    headline(h('strong', {}, PROVIDER_NAMES[provider]), state === 'disabled' && tag('Disabled', 'bad')),
    facts({ Environment: environment, Registered: when(registeredAt), ...deliveryFacts(device) }),
  );
}

/** @param {TestedDevice} outcome */
const outcomeRow = ({ provider, result, status, detail }) =>
  headline(
    h('strong', {}, PROVIDER_NAMES[provider]),
    tag(result, result === 'delivered' ? 'good' : 'bad'),
    h('span', { class: 'muted' }, [status, detail].filter(Boolean).join(' ')),
  );

/** @param {string} id */
export function devicesPanel(id) {
  const list = pagedList(pages(path`/users/${id}/devices`), deviceRow, { empty: 'No device is registered.' });
  const outcomes = h('div', { class: 'stack tight outcomes', role: 'status' });
  const test = async () => {
    fill(outcomes);
    const { items } = await send('POST', path`/users/${id}/test-push`);
    fill(outcomes, ...items.map(outcomeRow), items.length === 0 && note('There was no device to push to.'));
    await list.reload();
  };
  return panel(['Devices', button('Send a test push', test)], outcomes, list.element);
}
