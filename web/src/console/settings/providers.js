import { field, openDialog } from '../../ui/dialog.js';
import { h } from '../../ui/dom.js';
import { getAll, path, send } from '../api.js';
import { deliveryFacts, facts, headline, panel, record, tag } from '../parts/blocks.js';
import { DANGER, askFirst, button, buttons } from '../parts/buttons.js';
import { NOT_BLANK, textArea } from '../parts/forms.js';
import { watched } from '../parts/async-content.js';
/** @import { Provider } from '../types.js' */

/** @type {Record<string, string>} */
export const PROVIDER_NAMES = { webpush: 'Web Push', apns: 'Apple', fcm: 'Firebase', expo: 'Expo' };

/** A browser's spelling check may send the text to its maker. */
const SECRET_TEXT = { required: true, spellcheck: 'false' };

/** @typedef {{element: HTMLElement, input: {value: string}}} Field */

/** @type {Record<string, () => Record<string, Field>>} The fields of those that can be set. */
const FIELDS = {
  apns: () => ({
    key: textArea('Key', SECRET_TEXT, 'The text of the .p8 file.'),
    keyId: field('Key id', NOT_BLANK),
    teamId: field('Team id', NOT_BLANK),
    topic: field('Bundle id', NOT_BLANK),
  }),
  fcm: () => ({ account: textArea('Service account', SECRET_TEXT, 'Its JSON file, as it is.') }),
  expo: () => ({ accessToken: field('Access token', { type: 'password' }, 'Only if the project needs one.') }),
};

/** @param {string} text */
function parseAccount(text) {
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
function setUp(name, reload) {
  const fields = Object.entries(FIELDS[name]());
  const run = async () => {
    const values = Object.fromEntries(fields.map(([key, { input }]) => [key, input.value.trim() || undefined]));
    await send('PUT', path`/push/providers/${name}`, name === 'fcm' ? parseAccount(values.account ?? '') : values);
    await reload();
  };
  const elements = fields.map(([, { element }]) => element);
  openDialog(`Credentials for ${PROVIDER_NAMES[name]}`, elements, { label: 'Save', run });
}

/**
 * @param {string} name
 * @param {Provider | undefined} provider
 * @param {() => Promise<void>} reload
 */
function providerRow(name, provider, reload) {
  const remove = () =>
    askFirst(`Remove ${PROVIDER_NAMES[name]}?`, 'Its credentials are forgotten, and its pushes are dropped.', {
      label: 'Remove',
      run: () => send('DELETE', path`/push/providers/${name}`).then(reload),
    });
  const state = !provider ? tag('Not set') : provider.healthy ? tag('Healthy', 'good') : tag('Failing', 'bad');
  const set = button(provider ? 'Replace' : 'Set up', () => setUp(name, reload));
  const actions = name in FIELDS && buttons(set, provider && button('Remove', remove, DANGER));
  return record(
    headline(h('h3', {}, PROVIDER_NAMES[name]), state, h('span', { class: 'grow' }), actions),
    provider && facts(deliveryFacts(provider)),
  );
}

export function providersPanel() {
  /** @type {() => Promise<Provider[]>} */
  const read = () => getAll('/push/providers');
  const list = watched(read, (providers, reload) => {
    const byName = Object.fromEntries(providers.map((provider) => [provider.name, provider]));
    const rows = Object.keys(PROVIDER_NAMES).map((name) => providerRow(name, byName[name], reload));
    return [h('ul', { class: 'rows' }, ...rows)];
  });
  return panel('Push providers', list.element);
}
