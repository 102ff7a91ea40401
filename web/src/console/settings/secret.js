// The dialog that shows the signing secret of a new webhook or message check. The console shows a secret only this
// once, so it comes selected for copying.

import { field, openDialog } from '../../ui/dialog.js';

/** @param {string} secret */
export function showSecret(secret) {
  const hint = 'Your endpoint checks each request’s signature with it. It is not shown again.';
  const { input, element } = field('Secret', { readonly: true, value: secret }, hint);
  openDialog('Copy the secret now', [element]);
  input.select();
}
