// The settings form for upload quotas. The hub counts them in bytes, and the form shows them in MiB. An empty field
// means no limit.

import { field } from '../../ui/dialog.js';
import { form } from '../parts/forms.js';
/** @import { Settings } from '../types.js' */

const MIB = 1024 * 1024;
const LABELS = {
  userUploadBytesPerDay: 'MiB a day for each user',
  guestUploadBytesPerDay: 'MiB a day for each guest',
  allGuestsUploadBytesPerDay: 'MiB a day for all guests together',
  tenantUploadBytesPerDay: 'MiB a day for everyone together',
  tenantStoredBytes: 'MiB of stored files in all',
};

/**
 * Only the quotas that were edited are sent, so that the form undoes no one else's change.
 * @param {Settings} settings
 * @param {(patch: Partial<Settings>) => Promise<unknown>} save
 */
export function uploadQuotasForm(settings, save) {
  const quotas = Object.entries(LABELS).map(([name, label]) => {
    const bytes = /** @type {number | null} */ (settings[name]);
    const attributes = { type: 'number', min: 0, step: 'any', placeholder: 'No limit', value: bytes && bytes / MIB };
    const { element, input } = field(label, attributes);
    return { name, element, input, savedValue: input.value };
  });

  const run = async () => {
    const edited = quotas.filter(({ input, savedValue }) => input.value !== savedValue);
    /** @type {Partial<Settings>} */
    const patch = {};
    for (const { name, input } of edited) patch[name] = input.value ? Math.round(input.valueAsNumber * MIB) : null;
    await save(patch);
    for (const quota of edited) quota.savedValue = quota.input.value;
  };

  const elements = quotas.map(({ element }) => element);
  return form(elements, { label: 'Save quotas', run });
}
