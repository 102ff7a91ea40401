import { field } from '../../ui/dialog.js';
import { counted } from '../../ui/format.js';
import { get, send } from '../api.js';
import { columns, panel, title } from '../parts/blocks.js';
import { askFirst } from '../parts/buttons.js';
import { form, linesOf, textArea } from '../parts/forms.js';
import { loaded } from '../parts/async-content.js';
import { tell } from '../parts/toast.js';
import { checkPanel } from './message-check.js';
import { providersPanel } from './providers.js';
import { uploadQuotas } from './quotas.js';
import { switches } from './switches.js';
import { webhooksPanel } from './webhooks.js';
/** @import { Settings } from '../types.js' */

const DAY_SECONDS = 86_400;

/**
 * Each control sends only its own fields, so that it undoes no one else's change.
 * @param {Partial<Settings>} patch
 */
const save = (patch) => send('PATCH', '/settings', patch).then(() => tell('Saved.'));

/** @param {Settings} settings */
function wordList({ blockedWords }) {
  const hint = 'One word or phrase a line. A message, title or file name that holds one is refused.';
  const words = textArea('Blocked words', { rows: 6, spellcheck: 'false' }, hint);
  words.input.value = blockedWords.join('\n');
  let shown = new Set(blockedWords);
  // The hub takes only a whole list, so the edits are applied to the newest one.
  const run = async () => {
    const typed = new Set(linesOf(words.input.value));
    const newest = /** @type {Settings} */ (await get('/settings')).blockedWords;
    const kept = newest.filter((word) => typed.has(word) || !shown.has(word));
    const merged = [...new Set([...kept, ...[...typed].filter((word) => !shown.has(word))])];
    await save({ blockedWords: merged });
    shown = new Set(merged);
    words.input.value = merged.join('\n');
  };
  return form([words.element], { label: 'Save the list', run });
}

/** @param {Settings} settings */
function retention({ retentionSeconds }) {
  const value = retentionSeconds && retentionSeconds / DAY_SECONDS;
  const attributes = { type: 'number', min: 0, step: 'any', value };
  const days = field('Days to keep a message', attributes, 'Leave it empty to keep messages for ever.');
  const run = () => {
    if (!days.input.value) return save({ retentionSeconds: null });
    const count = days.input.valueAsNumber;
    askFirst(
      `Delete messages after ${counted(count, 'day', 'days')}?`,
      'Those that are older already go within minutes, with their files, and for good.',
      { label: 'Delete old messages', run: () => save({ retentionSeconds: Math.round(count * DAY_SECONDS) }) },
    );
  };
  return form([days.element], { label: 'Save retention', run });
}

/** @param {Settings} settings */
function pushOptions({ pushDelaySeconds, pushContact }) {
  const seconds = { type: 'number', required: true, min: 0, max: 3600, value: pushDelaySeconds };
  const delay = field('Delay in seconds', seconds, 'How long a message must stay unread to be pushed.');
  const hint = 'A mailto: or https:// address at which browsers’ push services can reach you.';
  const contact = field('Contact', { required: true, value: pushContact }, hint);
  const run = () => save({ pushDelaySeconds: delay.input.valueAsNumber, pushContact: contact.input.value.trim() });
  return form([delay.element, contact.element], { label: 'Save push options', run });
}

/** @param {Settings} settings */
const ownPanels = (settings) => [
  panel('Switches', ...switches(settings, save)),
  panel('Word list', wordList(settings)),
  panel('Retention', retention(settings)),
  panel('Upload quotas', uploadQuotas(settings, save)),
  panel('Push options', pushOptions(settings)),
];

export const settingsView = () => [
  title('Settings'),
  columns([webhooksPanel(), providersPanel(), checkPanel()], [loaded(() => get('/settings'), ownPanels).element]),
];
