// The console's Settings view. One column has the webhooks, push providers and message check, which load themselves.
// The other has the forms that edit the tenant's `/settings`.

import { field } from '../../ui/dialog.js';
import { countWithNoun } from '../../ui/format.js';
import { get, send } from '../api.js';
import { asyncContent } from '../parts/async-content.js';
import { columns, panel, viewHeader } from '../parts/blocks.js';
import { confirmDestructive } from '../parts/buttons.js';
import { form, textArea, uniqueLines } from '../parts/forms.js';
import { showToast } from '../parts/toast.js';
import { messageCheckPanel } from './message-check.js';
import { providersPanel } from './providers.js';
import { uploadQuotasForm } from './quotas.js';
import { switches } from './switches.js';
import { webhooksPanel } from './webhooks.js';
/** @import { Settings } from '../types.js' */

const DAY_SECONDS = 86_400;
const MAX_PUSH_DELAY_SECONDS = 3600;

/**
 * Each control sends only its own fields, so that it undoes no one else's change.
 * @param {Partial<Settings>} patch
 */
const save = (patch) => send('PATCH', '/settings', patch).then(() => showToast('Saved.'));

/** @param {Settings} settings */
function wordListForm({ blockedWords }) {
  const hint = 'One word or phrase a line. A message, title or file name that holds one is refused.';
  const words = textArea('Blocked words', { rows: 6, spellcheck: 'false' }, hint);
  words.input.value = blockedWords.join('\n');
  let shownWords = new Set(blockedWords);

  // The hub takes only a whole list. The edits are applied to the newest one, which someone else may have changed.
  const run = async () => {
    const typed = new Set(uniqueLines(words.input.value));
    const newest = /** @type {Settings} */ (await get('/settings')).blockedWords;
    const kept = newest.filter((word) => typed.has(word) || !shownWords.has(word));
    const added = [...typed].filter((word) => !shownWords.has(word));
    const merged = [...new Set([...kept, ...added])];

    await save({ blockedWords: merged });
    shownWords = new Set(merged);
    words.input.value = merged.join('\n');
  };
  return form([words.element], { label: 'Save the list', run });
}

/** @param {Settings} settings */
function retentionForm({ retentionSeconds }) {
  const value = retentionSeconds && retentionSeconds / DAY_SECONDS;
  const attributes = { type: 'number', min: 0, step: 'any', value };
  const days = field('Days to keep a message', attributes, 'Leave it empty to keep messages for ever.');

  const run = () => {
    if (!days.input.value) return save({ retentionSeconds: null });
    const count = days.input.valueAsNumber;
    confirmDestructive(
      `Delete messages after ${countWithNoun(count, 'day', 'days')}?`,
      'Those that are older already go within minutes, with their files, and for good.',
      { label: 'Delete old messages', run: () => save({ retentionSeconds: Math.round(count * DAY_SECONDS) }) },
    );
  };
  return form([days.element], { label: 'Save retention', run });
}

/** @param {Settings} settings */
function pushOptionsForm({ pushDelaySeconds, pushContact }) {
  const seconds = { type: 'number', required: true, min: 0, max: MAX_PUSH_DELAY_SECONDS, value: pushDelaySeconds };
  const delay = field('Delay in seconds', seconds, 'How long a message must stay unread to be pushed.');
  const hint = 'A mailto: or https:// address at which browsers’ push services can reach you.';
  const contact = field('Contact', { required: true, value: pushContact }, hint);
  const run = () => save({ pushDelaySeconds: delay.input.valueAsNumber, pushContact: contact.input.value.trim() });
  return form([delay.element, contact.element], { label: 'Save push options', run });
}

/** @param {Settings} settings */
const settingsPanels = (settings) => [
  panel('Switches', ...switches(settings, save)),
  panel('Word list', wordListForm(settings)),
  panel('Retention', retentionForm(settings)),
  panel('Upload quotas', uploadQuotasForm(settings, save)),
  panel('Push options', pushOptionsForm(settings)),
];

export function settingsView() {
  const integrations = [webhooksPanel(), providersPanel(), messageCheckPanel()];
  const settings = asyncContent(() => get('/settings'), settingsPanels);
  return [viewHeader('Settings'), columns(integrations, [settings.element])];
}
