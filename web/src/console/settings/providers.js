// The settings panel for push providers. It shows each provider's health, and lets the operator set, replace or remove
// its credentials. The hub never returns credentials, so their form always starts empty.

import { field, openDialog } from '../../ui/dialog.js';
import { h } from '../../ui/dom.js';
import { getAll, path, send } from '../api.js';
import { pollingContent } from '../parts/async-content.js';
import { deliveryFacts, factList, listItem, panel, tag, wrappingRow } from '../parts/blocks.js';
import { DANGER, button, confirmDestructive } from '../parts/buttons.js';
import { NOT_BLANK, textArea } from '../parts/forms.js';
/** @import { Provider } from '../types.js' */

/** @type {Record<string, string>} */
export const PROVIDER_NAMES = { webpush: 'Web Push', apns: 'Apple', fcm: 'Firebase', expo: 'Expo' };

/** The spelling check is off, because a browser may send the text to its maker. */
const SECRET_ATTRIBUTES = { required: true, spellcheck: 'false' };

/** @typedef {{element: HTMLElement, input: {value: string}}} Field */

/**
 * Builds the form fields for each provider's credentials. Web Push has none, since the hub makes its own key.
 * @type {Record<string, () => Record<string, Field>>}
 */
const CREDENTIAL_FIELDS = {
  apns: () => ({
    key: textArea('Key', SECRET_ATTRIBUTES, 'The text of the .p8 file.'),
    keyId: field('Key id', NOT_BLANK),
    teamId: field('Team id', NOT_BLANK),
    topic: field('Bundle id', NOT_BLANK),
  }),
  fcm: () => ({ account: textArea('Service account', SECRET_ATTRIBUTES, 'Its JSON file, as it is.') }),
  expo: () => ({ accessToken: field('Access token', { type: 'password' }, 'Only if the project needs one.') }),
};

/** @param {string} text */
function parseServiceAccount(text) {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('That is not JSON. Paste the whole file.');
  }
}

/**
 * @param {string} name
 * @param {() => Promise<void>} reload
 */
function openCredentialsDialog(name, reload) {
  const fields = Object.entries(CREDENTIAL_FIELDS[name]());
  const run = async () => {
    const values = Object.fromEntries(fields.map(([key, { input }]) => [key, input.value.trim() || undefined]));
    const credentials = name === 'fcm' ? parseServiceAccount(values.account ?? '') : values;
    await send('PUT', path`/push/providers/${name}`, credentials);
    await reload();
  };
  const elements = fields.map(([, { element }]) => element);
  openDialog(`Credentials for ${PROVIDER_NAMES[name]}`, elements, { label: 'Save', run });
}

/** @param {Provider | undefined} provider */
function stateTag(provider) {
  if (!provider) return tag('Not set');
  return provider.healthy ? tag('Healthy', 'good') : tag('Failing', 'bad');
}

/**
 * @param {string} name
 * @param {Provider | undefined} provider It is undefined if the tenant has not set it up.
 * @param {() => Promise<void>} reload
 */
function providerRow(name, provider, reload) {
  const remove = () =>
    confirmDestructive(
      `Remove ${PROVIDER_NAMES[name]}?`,
      'Its credentials are forgotten, and its pushes are dropped.',
      {
        label: 'Remove',
        run: () => send('DELETE', path`/push/providers/${name}`).then(reload),
      },
    );
  const setButton = button(provider ? 'Replace' : 'Set up', () => openCredentialsDialog(name, reload));
  const actions = name in CREDENTIAL_FIELDS && wrappingRow(setButton, provider && button('Remove', remove, DANGER));
  return listItem(
    wrappingRow(h('h3', {}, PROVIDER_NAMES[name]), stateTag(provider), h('span', { class: 'grow' }), actions),
    provider && factList(deliveryFacts(provider)),
  );
}

export function providersPanel() {
  /** @type {() => Promise<Provider[]>} */
  const read = () => getAll('/push/providers');
  const list = pollingContent(read, (providers, reload) => {
    const byName = Object.fromEntries(providers.map((provider) => [provider.name, provider]));
    const rows = Object.keys(PROVIDER_NAMES).map((name) => providerRow(name, byName[name], reload));
    return [h('ul', { class: 'rows' }, ...rows)];
  });
  return panel('Push providers', list.element);
}
