// The dialogs that list people: a new conversation, a group's members, and blocks.

import { avatar } from './ui/avatar.js';
import { field, openDialog } from './ui/dialog.js';
import { h, line } from './ui/dom.js';
import { explain } from './ui/format.js';
/** @import { Conversation } from './client.js' */
/** @import { Session } from './session.js' */
/** @import { Face } from './ui/avatar.js' */

const SUGGESTIONS = 50;

/** @param {Face} face */
const nameplate = (face) => [avatar(face), h('span', { class: 'grow' }, line(face.name))];

/**
 * The hub has no directory of users, so this offers known people and takes anyone else's id.
 * @param {Face[]} known
 */
function picker(known) {
  const boxes = known.slice(0, SUGGESTIONS).map((face) => ({ face, box: h('input', { type: 'checkbox' }) }));
  const rows = boxes.map(({ face, box }) => h('label', { class: 'row' }, ...nameplate(face), box));
  const typed = field('User ids', {}, 'Separated by commas.');
  const chosen = () => {
    const ticked = boxes.filter(({ box }) => box.checked).map(({ face }) => face.id);
    const ids = new Set([...ticked, ...typed.input.value.split(',').map((id) => id.trim())]);
    ids.delete('');
    if (ids.size === 0) throw new Error('Choose someone, or type a user id.');
    return [...ids];
  };
  return { content: [rows.length > 0 && h('div', { class: 'people' }, ...rows), typed.element], chosen };
}

/** @param {Session} session */
export function startConversation(session) {
  const people = picker(session.contacts().sort((one, other) => one.name.localeCompare(other.name)));
  const name = field('Group name', { maxlength: 255 }, 'Leave it empty to write to one person directly.');
  const run = async () => {
    const [memberIds, title] = [people.chosen(), name.input.value.trim() || undefined];
    const type = title || memberIds.length > 1 ? 'group' : 'direct';
    session.open((await session.client.createConversation({ type, memberIds, title })).id);
  };
  openDialog('New conversation', [...people.content, name.element], { label: 'Start', run });
}

/**
 * @param {Face} face
 * @param {string} note
 * @param {false | {label: string, run: () => Promise<unknown>}} removal Takes the row away if it succeeds.
 */
function personRow(face, note, removal) {
  const remark = h('small', { role: 'status' }, note);
  const row = h('li', { class: 'row' }, ...nameplate(face), remark);
  if (!removal) return row;
  const onclick = () =>
    removal.run().then(
      () => row.remove(),
      (error) => (remark.textContent = explain(error)),
    );
  row.append(h('button', { type: 'button', class: 'link', onclick }, removal.label));
  return row;
}

/**
 * @param {Session} session
 * @param {string} id
 */
export async function loadMembers(session, id) {
  const { items } = await session.client.listMembers(id, { limit: 1000 });
  session.learn(items.map(({ user }) => user));
  session.redraw();
  return items;
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
export async function showMembers(session, conversation) {
  const { client, myId } = session;
  const { id, memberCount } = conversation;
  const members = await loadMembers(session, id);
  const mayManage = session.mayManage({ ...conversation, members });
  const rows = members.map(({ user, role }) => {
    const removal = mayManage && user.id !== myId && { label: 'Remove', run: () => client.removeMember(id, user.id) };
    return personRow(session.person(user.id), role === 'member' ? '' : role, removal);
  });
  const unlisted = memberCount - members.length;
  const list = h('ul', { class: 'people' }, ...rows, unlisted > 0 && h('li', {}, `and ${unlisted} more`));
  const add = () => {
    const people = picker(session.contacts().filter((face) => !members.some(({ user }) => user.id === face.id)));
    openDialog('Add people', people.content, { label: 'Add', run: () => client.addMembers(id, people.chosen()) });
  };
  openDialog('Members', [list], mayManage ? { label: 'Add people', run: add } : undefined);
}

/** @param {Session} session */
export function showBlocks(session) {
  const { blocks } = session.snapshot;
  session.learn([...blocks]);
  const rows = blocks.map(({ id }) =>
    personRow(session.person(id), '', { label: 'Unblock', run: () => session.client.unblock(id) }),
  );
  const list = rows.length > 0 ? h('ul', { class: 'people' }, ...rows) : h('p', {}, 'You have blocked no one.');
  openDialog('Blocked people', [list]);
}
