// A user's rights to their data: a copy, and erasure.

import { h } from '../../ui/dom.js';
import { isolated } from '../../ui/format.js';
import { path, request, send } from '../api.js';
import { askFirst } from '../parts/buttons.js';
import { checkbox } from '../parts/forms.js';
import { tell } from '../parts/toast.js';
/** @import { Account } from '../types.js' */

/** A browser does not say when it has saved a file. */
const SAVING_MS = 60_000;

/** @param {string} id */
export async function exportData(id) {
  const response = await request('GET', path`/users/${id}/export`);
  const href = URL.createObjectURL(await response.blob());
  h('a', { href, download: `tidings-${id}.json` }).click();
  setTimeout(() => URL.revokeObjectURL(href), SAVING_MS);
}

/**
 * @param {Account} user
 * @param {() => unknown} done
 */
export function erase({ id, ban }, done) {
  const alsoBan = checkbox('Ban them too', {}, 'Otherwise a token that is still valid starts an empty account.');
  const run = async () => {
    // First, so that they cannot come back in between.
    if (alsoBan.input.checked) await send('PUT', path`/users/${id}/ban`, {});
    await send('DELETE', path`/users/${id}`);
    await done();
    tell('Erased.');
  };
  const effect = 'Their profile, messages, files, memberships and devices go for good.';
  askFirst(`Erase ${isolated(id)}?`, effect, { label: 'Erase', run }, ban ? undefined : alsoBan.element);
}
