// What a moderator does to a user or a message, from whichever view. Each calls `done` once the hub has agreed.

import { field, openDialog } from '../../ui/dialog.js';
import { isolated } from '../../ui/format.js';
import { path, send } from '../api.js';
import { askFirst } from './buttons.js';
import { select } from './forms.js';
/** @import { Member } from '../../session/client.js' */
/** @import { Ban } from '../types.js' */

const HOUR_MS = 3_600_000;

/** @type {[string, string][]} In hours. */
const TERMS = [
  ['1', 'In an hour'],
  ['24', 'In a day'],
  ['168', 'In a week'],
  ['720', 'In 30 days'],
  ['date', 'At a time of my choice'],
];

/**
 * @param {[string, string][]} options
 * @param {string} chosen
 * @param {string | null} [kept] The end that the option `kept` stands for.
 */
function endField(options, chosen, kept = null) {
  const term = select('Ends', options, chosen);
  const date = field('Local time', { type: 'datetime-local' });
  const toggle = () => {
    date.input.required = term.input.value === 'date';
    date.element.hidden = !date.input.required;
  };
  term.input.addEventListener('change', toggle);
  toggle();
  const read = () => {
    const { value } = term.input;
    if (value === 'never') return null;
    if (value === 'kept') return kept;
    const end = new Date(value === 'date' ? date.input.value : Date.now() + Number(value) * HOUR_MS);
    if (end.getTime() <= Date.now()) throw new Error('The end must lie in the future.');
    return end.toISOString();
  };
  return { elements: [term.element, date.element], read };
}

/**
 * @param {string} userId
 * @param {Ban | null} current The ban that this one replaces.
 * @param {() => unknown} done
 */
export function ban(userId, current, done) {
  const reason = field('Reason', { maxlength: 1000, value: current?.reason }, 'They are told the end, and not this.');
  /** @type {[string, string][]} */
  const options = [['never', 'Never'], ...TERMS];
  if (current?.until) options.unshift(['kept', 'As it does now']);
  const end = endField(options, options[0][0], current?.until);
  const run = async () => {
    await send('PUT', path`/users/${userId}/ban`, { reason: reason.input.value.trim() || null, until: end.read() });
    await done();
  };
  const heading = `${current ? 'Change the ban of' : 'Ban'} ${isolated(userId)}`;
  openDialog(heading, [reason.element, ...end.elements], { label: 'Ban', run });
}

/**
 * @param {string} conversationId
 * @param {string} userId
 * @param {(member: Member) => unknown} done
 */
export function silence(conversationId, userId, done) {
  const end = endField(TERMS, '24');
  const run = async () => {
    const route = path`/conversations/${conversationId}/members/${userId}`;
    const member = await send('PATCH', route, { silencedUntil: end.read() }).catch((error) => {
      throw error.code === 'NOT_FOUND' ? new Error('They are no longer in this conversation.') : error;
    });
    await done(member);
  };
  openDialog(`Silence ${isolated(userId)} in this conversation`, end.elements, { label: 'Silence', run });
}

/**
 * @param {string} id
 * @param {() => unknown} done
 */
export function deleteMessage(id, done) {
  const run = async () => {
    await send('DELETE', path`/messages/${id}`);
    await done();
  };
  askFirst('Delete this message?', 'Its text and files go for everyone, and for good.', { label: 'Delete', run });
}
