import { openDialog } from '../../ui/dialog.js';
import { fill, h } from '../../ui/dom.js';
import { isolated } from '../../ui/format.js';
import { iconButton } from '../../ui/icons.js';
import { openMenu } from '../../ui/menu.js';
import { pages, path, send } from '../api.js';
import { panel, tag, when } from '../parts/blocks.js';
import { askFirst, button } from '../parts/buttons.js';
import { linesOf, textArea } from '../parts/forms.js';
import { pagedList } from '../parts/list.js';
import { userLink } from '../parts/user-names.js';
import { silence } from '../parts/moderation.js';
import { tellFailure } from '../parts/toast.js';
/** @import { Conversation, Member } from '../../session/client.js' */

const ROLES = ['owner', 'admin', 'member'];

/** @param {Member} member */
const silenceEnd = ({ silencedUntil: end }) => (end && Date.parse(end) > Date.now() ? end : null);

/**
 * @param {Conversation} conversation
 * @param {Member} member
 * @param {(member: Member) => void} show
 * @param {() => void} drop
 */
function choices({ id, type }, member, show, drop) {
  const userId = member.user.id;
  const route = path`/conversations/${id}/members/${userId}`;
  /** @param {object} patch */
  const change = (patch) => () => send('PATCH', route, patch).then(show, tellFailure);
  const remove = () =>
    askFirst(`Remove ${isolated(userId)}?`, 'They lose the conversation until someone adds them again.', {
      label: 'Remove',
      run: () => send('DELETE', route).then(drop),
    });
  const roles = type === 'group' ? ROLES.filter((role) => role !== member.role) : [];
  return [
    ...roles.map((role) => ({ label: `Make ${role}`, run: change({ role }) })),
    silenceEnd(member)
      ? { label: 'End the silence', run: change({ silencedUntil: null }) }
      : { label: 'Silence', run: () => silence(id, userId, show) },
    type === 'group' && { label: 'Remove', danger: true, run: remove },
  ];
}

/**
 * It changes in place, so that a long list keeps the pages that were loaded.
 * @param {Conversation} conversation
 * @param {Member} first
 * @param {() => unknown} reload
 */
function memberRow(conversation, first, reload) {
  let member = first;
  const text = h('div', { class: 'row wrap grow' });
  /** @param {Member} changed */
  const show = (changed) => {
    member = changed;
    const end = silenceEnd(member);
    const silenced = end && h('span', { class: 'tag warn' }, 'silenced until ', when(end));
    fill(text, userLink(member.user), member.role !== 'member' && tag(member.role), silenced);
  };
  // When an owner goes, the hub may make someone else the owner.
  const drop = () => (member.role === 'owner' ? reload() : row.remove());
  const menu = iconButton('more', `Manage ${first.user.id}`, (anchor) => {
    openMenu(anchor, choices(conversation, member, show, drop));
  });
  const row = h('li', { class: 'row member' }, text, menu);
  show(first);
  return row;
}

/**
 * @param {string} route
 * @param {() => Promise<void>} reload
 */
function addMembers(route, reload) {
  const ids = textArea('User ids', { required: true }, 'One a line. New members can read the history.');
  const run = () => send('POST', route, { memberIds: linesOf(ids.input.value) }).then(reload);
  openDialog('Add members', [ids.element], { label: 'Add', run });
}

/** @param {Conversation} conversation */
export function membersPanel(conversation) {
  const route = path`/conversations/${conversation.id}/members`;
  /** @type {(member: Member) => HTMLElement} */
  const row = (member) => memberRow(conversation, member, list.reload);
  const list = pagedList(pages(route, { limit: 20 }), row, { empty: 'No one is left.' });
  const add = conversation.type === 'group' && button('Add members', () => addMembers(route, list.reload));
  return panel(['Members', add], list.element);
}
