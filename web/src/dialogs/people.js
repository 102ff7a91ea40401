// Choosing people, and the list of those who are blocked.

import { field } from '../ui/dialog.js';
import { h } from '../ui/dom.js';
import { faceRow, linkButton, nameplate, onPause } from './list.js';
/** @import { Session } from '../session/session.js' */

const SUGGESTIONS = 50;

/**
 * The hub has no directory of users, so this offers known people and takes anyone else's id.
 * @param {Session} session
 * @param {Set<string>} [excluded]
 */
export function picker(session, excluded) {
  const { t, client } = session;
  /** @type {Set<string>} */
  const ticked = new Set();
  const list = h('div', { class: 'people' });
  const find = field(t('findPeople'), { type: 'search', maxlength: 200 });
  const typed = field(t('userIds'), {}, t('userIdsHint'));

  function suggest() {
    const q = find.input.value.trim().toLowerCase();
    const known = [...session.snapshot.users.keys()]
      .filter((id) => id !== session.myId && !excluded?.has(id))
      .map((id) => session.person(id))
      .filter(({ id, name }) => ticked.has(id) || name.toLowerCase().includes(q))
      .sort((one, other) => +ticked.has(other.id) - +ticked.has(one.id) || one.name.localeCompare(other.name));
    const rows = known.slice(0, SUGGESTIONS + ticked.size).map((face) => {
      const onchange = () => ticked.delete(face.id) || ticked.add(face.id);
      return h(
        'label',
        { class: 'row' },
        ...nameplate(face),
        h('input', { type: 'checkbox', checked: ticked.has(face.id), onchange }),
      );
    });
    list.replaceChildren(...rows);
    list.hidden = rows.length === 0;
    return known.length;
  }

  onPause(find.input, async () => {
    // Brings in the people of conversations that the inbox has not reached.
    await client.listConversations({ q: find.input.value.trim() || undefined, state: 'all' }).catch(() => {});
    suggest();
  });
  const isPartial = suggest() > SUGGESTIONS || session.snapshot.hasMoreConversations;
  const chosen = () => {
    const ids = new Set([...ticked, ...typed.input.value.split(',').map((id) => id.trim())]);
    ids.delete('');
    if (ids.size === 0) throw new Error(t('chooseSomeone'));
    return [...ids];
  };
  return { content: [isPartial && find.element, list, typed.element], chosen };
}

/** @param {Session} session */
export function startConversation(session) {
  const { t } = session;
  const people = picker(session);
  const name = field(t('groupName'), { maxlength: 255 }, t('groupNameHint'));
  const run = async () => {
    const [memberIds, title] = [people.chosen(), name.input.value.trim() || undefined];
    const type = title || memberIds.length > 1 ? 'group' : 'direct';
    session.open((await session.client.createConversation({ type, memberIds, title })).id);
  };
  session.dialog(t('newConversation'), [...people.content, name.element], { label: t('start'), run });
}

/** @param {Session} session */
export function showBlocks(session) {
  const { t, client } = session;
  const rows = session.snapshot.blocks.map((user) => {
    const row = faceRow(session, session.face(user), '');
    row.element.append(linkButton(t('unblock'), () => row.after(client.unblock(user.id))));
    return row.element;
  });
  session.dialog(t('blockedPeople'), [
    rows.length > 0 ? h('ul', { class: 'people' }, ...rows) : h('p', {}, t('noBlocks')),
  ]);
}
