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
export function uploadQuotas(settings, save) {
  const quotas = Object.entries(LABELS).map(([name, label]) => {
    const bytes = /** @type {number | null} */ (settings[name]);
    const attributes = { type: 'number', min: 0, step: 'any', placeholder: 'No limit', value: bytes && bytes / MIB };
    const { element, input } = field(label, attributes);
    return { name, element, input, saved: input.value };
  });
  const run = async () => {
    const edited = quotas.filter(({ input, saved }) => input.value !== saved);
    const patch = edited.map(({ name, input }) => [name, input.value ? Math.round(input.valueAsNumber * MIB) : null]);
    await save(Object.fromEntries(patch));
    for (const quota of edited) quota.saved = quota.input.value;
  };
  return form(
    quotas.map(({ element }) => element),
    { label: 'Save quotas', run },
  );
}
