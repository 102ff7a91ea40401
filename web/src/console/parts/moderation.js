// The dialogs in which an operator bans a user, silences or removes a member or a viewer, or deletes a message. Several
// of the console's views open them. Each calls `onDone` once the hub has accepted the change.

import { field, openDialog } from '../../ui/dialog.js';
import { isolated } from '../../ui/format.js';
import { path, send } from '../api.js';
import { confirmDestructive } from './buttons.js';
import { select } from './forms.js';
/** @import { Member } from '../../session/client.js' */
/** @import { Ban } from '../types.js' */

const HOUR_MS = 3_600_000;

/** @type {[string, string][]} A value is a number of hours from now, or `date`. */
const END_OPTIONS = [
  ['1', 'In an hour'],
  ['24', 'In a day'],
  ['168', 'In a week'],
  ['720', 'In 30 days'],
  ['date', 'At a time of my choice'],
];

/**
 * Builds the controls that choose when a ban or a silence ends. `read` returns that time in ISO form or null for
 * never, and throws if it has passed.
 * @param {[string, string][]} options
 * @param {string} chosen
 * @param {string | null} [currentEnd] This is the end that the option `kept` stands for.
 */
function endField(options, chosen, currentEnd = null) {
  const choice = select('Ends', options, chosen);
  const date = field('Local time', { type: 'datetime-local' });

  const showDateIfChosen = () => {
    date.input.required = choice.input.value === 'date';
    date.element.hidden = !date.input.required;
  };
  choice.input.addEventListener('change', showDateIfChosen);
  showDateIfChosen();

  const read = () => {
    const { value } = choice.input;
    if (value === 'never') return null;
    if (value === 'kept') return currentEnd;

    const end = value === 'date' ? new Date(date.input.value) : new Date(Date.now() + Number(value) * HOUR_MS);
    if (end.getTime() <= Date.now()) throw new Error('The end must lie in the future.');
    return end.toISOString();
  };
  return { elements: [choice.element, date.element], read };
}

/**
 * @param {string} userId
 * @param {Ban | null} currentBan The new ban replaces this one.
 * @param {() => unknown} onDone
 */
export function openBanDialog(userId, currentBan, onDone) {
  const reason = field(
    'Reason',
    { maxlength: 1000, value: currentBan?.reason },
    'They are told the end, and not this.',
  );
  /** @type {[string, string][]} */
  const options = [['never', 'Never'], ...END_OPTIONS];
  if (currentBan?.until) options.unshift(['kept', 'As it does now']);
  const [firstValue] = options[0];
  const end = endField(options, firstValue, currentBan?.until);

  const run = async () => {
    await send('PUT', path`/users/${userId}/ban`, { reason: reason.input.value.trim() || null, until: end.read() });
    await onDone();
  };
  const heading = `${currentBan ? 'Change the ban of' : 'Ban'} ${isolated(userId)}`;
  openDialog(heading, [reason.element, ...end.elements], { label: 'Ban', run });
}

/**
 * @param {string} conversationId
 * @param {string} userId
 * @param {(member: Member) => unknown} onDone
 */
export function openSilenceDialog(conversationId, userId, onDone) {
  const end = endField(END_OPTIONS, '24');
  const run = async () => {
    const route = path`/conversations/${conversationId}/members/${userId}`;
    const member = await send('PATCH', route, { silencedUntil: end.read() }).catch((error) => {
      throw error.code === 'NOT_FOUND' ? new Error('They are no longer in this conversation.') : error;
    });
    await onDone(member);
  };
  openDialog(`Silence ${isolated(userId)} in this conversation`, end.elements, { label: 'Silence', run });
}

/**
 * @param {string} conversationId
 * @param {string} userId
 * @param {() => unknown} onDone
 */
export function confirmRemoveUser(conversationId, userId, onDone) {
  const run = async () => {
    await send('DELETE', path`/conversations/${conversationId}/members/${userId}`);
    await onDone();
  };
  const effect = 'They lose the conversation until someone adds them as a member.';
  confirmDestructive(`Remove ${isolated(userId)}?`, effect, { label: 'Remove', run });
}

/**
 * @param {string} id
 * @param {() => unknown} onDone
 */
export function confirmDeleteMessage(id, onDone) {
  const run = async () => {
    await send('DELETE', path`/messages/${id}`);
    await onDone();
  };
  confirmDestructive('Delete this message?', 'Its text and files go for everyone, and for good.', {
    label: 'Delete',
    run,
  });
}
