// The on-or-off settings in the console's Settings view. Each switch saves itself when it is pressed, and moves only
// once the hub has accepted the change.

import { confirmDestructive, runUnlessBusy } from '../parts/buttons.js';
import { checkbox } from '../parts/forms.js';
/** @import { Settings } from '../types.js' */

const SWITCHES = [
  { name: 'messagingEnabled', label: 'Messaging', hint: 'While it is off, only the backend gets through.' },
  { name: 'guestsEnabled', label: 'Guests', hint: 'Callers without a token may chat.' },
  { name: 'clientsCreateConversations', label: 'Users start conversations' },
  { name: 'clientsAddMembers', label: 'Users add members' },
  { name: 'clientsSendMessages', label: 'Users send messages' },
  { name: 'clientsEditMessages', label: 'Users edit their messages' },
  { name: 'clientsUploadFiles', label: 'Users upload files' },
  { name: 'pushPreview', label: 'Pushes show names and text' },
  { name: 'shareEmails', label: 'Share email addresses', hint: 'The platform chat API shows them to other members.' },
];

/**
 * @param {Settings} settings
 * @param {(patch: Partial<Settings>) => Promise<void>} save
 */
export function switches(settings, save) {
  return SWITCHES.map(({ name, label, hint }) => {
    const { input, element } = checkbox(label, { role: 'switch', checked: settings[name] === true }, hint);
    input.addEventListener('click', (event) => {
      // During a click the box already has its new state, which `preventDefault` takes back.
      const turnsOn = input.checked;
      event.preventDefault();

      const run = async () => {
        await save({ [name]: turnsOn });
        input.checked = turnsOn;
      };
      if (name === 'messagingEnabled' && !turnsOn) {
        confirmDestructive('Turn messaging off?', 'Every user is disconnected until it is on again.', {
          label: 'Turn off',
          run,
        });
      } else {
        runUnlessBusy(input, run);
      }
    });
    return element;
  });
}
