// The Members panel of the console's conversation page. Each member has a menu to change their role, silence them or
// remove them, and a group can be given more members.

import { openDialog } from '../../ui/dialog.js';
import { fill, h } from '../../ui/dom.js';
import { iconButton } from '../../ui/icons.js';
import { openMenu } from '../../ui/menu.js';
import { pageFetcher, path, send } from '../api.js';
import { panel, tag, timeLabel } from '../parts/blocks.js';
import { button } from '../parts/buttons.js';
import { textArea, uniqueLines } from '../parts/forms.js';
import { pagedList } from '../parts/list.js';
import { confirmRemoveUser, openSilenceDialog } from '../parts/moderation.js';
import { showErrorToast } from '../parts/toast.js';
import { userLink } from '../parts/user-names.js';
/** @import { Conversation, Member } from '../../session/client.js' */

const PAGE_SIZE = 20;
const ROLES = ['owner', 'admin', 'member'];

/**
 * Returns when the member's silence ends, or null if they are not silenced now.
 * @param {Member} member
 */
function silenceEnd({ silencedUntil }) {
  return silencedUntil && Date.parse(silencedUntil) > Date.now() ? silencedUntil : null;
}

/**
 * Only a group's members can be given another role or be removed.
 * @param {Conversation} conversation
 * @param {Member} member
 * @param {(member: Member) => void} onChanged
 * @param {() => void} onRemoved
 */
function menuItems({ id, type }, member, onChanged, onRemoved) {
  const userId = member.user.id;
  const route = path`/conversations/${id}/members/${userId}`;
  /** @param {object} patch */
  const patchAction = (patch) => () => send('PATCH', route, patch).then(onChanged, showErrorToast);

  const silenceItem = silenceEnd(member)
    ? { label: 'End the silence', run: patchAction({ silencedUntil: null }) }
    : { label: 'Silence', run: () => openSilenceDialog(id, userId, onChanged) };
  if (type !== 'group') return [silenceItem];

  const otherRoles = ROLES.filter((role) => role !== member.role);
  const roleItems = otherRoles.map((role) => ({ label: `Make ${role}`, run: patchAction({ role }) }));
  const remove = () => confirmRemoveUser(id, userId, onRemoved);
  return [...roleItems, silenceItem, { label: 'Remove', danger: true, run: remove }];
}

/**
 * A row changes in place, so that a long list keeps the pages that were loaded.
 * @param {Conversation} conversation
 * @param {Member} initial
 * @param {() => unknown} reload
 */
function memberRow(conversation, initial, reload) {
  let member = initial;
  const text = h('div', { class: 'row wrap grow' });

  /** @param {Member} changed */
  const showMember = (changed) => {
    member = changed;
    const end = silenceEnd(member);
    const silenced = end && h('span', { class: 'tag warn' }, 'silenced until ', timeLabel(end));
    fill(text, userLink(member.user), member.role !== 'member' && tag(member.role), silenced);
  };

  const onRemoved = () => {
    // When an owner goes, the hub may make someone else the owner.
    if (member.role === 'owner') return reload();
    row.remove();
  };

  const menu = iconButton('more', `Manage ${initial.user.id}`, (anchor) => {
    openMenu(anchor, menuItems(conversation, member, showMember, onRemoved));
  });
  const row = h('li', { class: 'row member' }, text, menu);
  showMember(initial);
  return row;
}

/**
 * @param {string} route
 * @param {() => Promise<void>} reload
 */
function openAddMembersDialog(route, reload) {
  const ids = textArea('User ids', { required: true }, 'One a line. New members can read the history.');
  const run = () => send('POST', route, { memberIds: uniqueLines(ids.input.value) }).then(reload);
  openDialog('Add members', [ids.element], { label: 'Add', run });
}

/**
 * Returns the panel, and the function that loads its list again.
 * @param {Conversation} conversation
 */
export function membersPanel(conversation) {
  const route = path`/conversations/${conversation.id}/members`;
  /** @type {(member: Member) => HTMLElement} */
  const renderRow = (member) => memberRow(conversation, member, list.reload);
  const list = pagedList(pageFetcher(route, { limit: PAGE_SIZE }), renderRow, { empty: 'No one is left.' });
  const add = conversation.type === 'group' && button('Add members', () => openAddMembersDialog(route, list.reload));
  return { element: panel(['Members', add], list.element), reload: list.reload };
}
