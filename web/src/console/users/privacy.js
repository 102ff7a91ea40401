// The two actions on the console's user page that serve a user's rights to their data: downloading a copy, and erasing
// it.

import { h } from '../../ui/dom.js';
import { isolated } from '../../ui/format.js';
import { path, request, send } from '../api.js';
import { confirmDestructive } from '../parts/buttons.js';
import { checkbox } from '../parts/forms.js';
import { showToast } from '../parts/toast.js';
/** @import { Account } from '../types.js' */

/** A browser does not say when it has saved a file, so the file's URL is kept this long. */
const DOWNLOAD_URL_LIFETIME_MS = 60_000;

/** @param {string} id */
export async function exportData(id) {
  const response = await request('GET', path`/users/${id}/export`);
  const href = URL.createObjectURL(await response.blob());
  h('a', { href, download: `tidings-${id}.json` }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_URL_LIFETIME_MS);
}

/**
 * @param {Account} user
 * @param {() => unknown} onDone
 */
export function confirmErase({ id, ban }, onDone) {
  const alsoBan = checkbox('Ban them too', {}, 'Otherwise a token that is still valid starts an empty account.');
  const run = async () => {
    // The ban comes first, so that the user cannot come back between the two calls.
    if (alsoBan.input.checked) await send('PUT', path`/users/${id}/ban`, {});
    await send('DELETE', path`/users/${id}`);
    await onDone();
    showToast('Erased.');
  };

  const effect = 'Their profile, messages, files, memberships and devices go for good.';
  const banOption = ban ? undefined : alsoBan.element;
  confirmDestructive(`Erase ${isolated(id)}?`, effect, { label: 'Erase', run }, banOption);
}
