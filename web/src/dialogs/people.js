// Holds the control for choosing people, the dialog that starts a conversation with them, and the dialog that lists
// the people whom the user has blocked.

import { field } from '../ui/dialog.js';
import { h } from '../ui/dom.js';
import { avatarAndName, linkButton, onTypingPause, profileRow } from './list.js';
/** @import { Session } from '../session/session.js' */
/** @import { Profile } from '../ui/avatar.js' */

const MAX_SUGGESTIONS = 50;

/**
 * Builds the fields for choosing people. The hub has no directory of users, so the picker offers the people whom the
 * client has come across, and takes anyone else's id as text.
 * @param {Session} session
 * @param {Set<string>} [excludedIds]
 */
export function peoplePicker(session, excludedIds) {
  const { t, client } = session;
  /** @type {Set<string>} */
  const checkedIds = new Set();
  const list = h('div', { class: 'people' });
  const searchField = field(t('findPeople'), { type: 'search', maxlength: 200 });
  const idsField = field(t('userIds'), {}, t('userIdsHint'));

  /** Returns the checked people, and then those whose names match the search. */
  function matchingPeople() {
    const query = searchField.input.value.trim().toLowerCase();
    const isChecked = (/** @type {Profile} */ { id }) => checkedIds.has(id);
    return [...session.snapshot.users.keys()]
      .filter((id) => id !== session.myId && !excludedIds?.has(id))
      .map((id) => session.profileById(id))
      .filter((profile) => isChecked(profile) || profile.name.toLowerCase().includes(query))
      .sort((a, b) => Number(isChecked(b)) - Number(isChecked(a)) || a.name.localeCompare(b.name));
  }

  /** @param {Profile[]} people */
  function showPeople(people) {
    const shown = people.slice(0, MAX_SUGGESTIONS + checkedIds.size);
    list.replaceChildren(...shown.map((profile) => checkboxRow(profile, checkedIds)));
    list.hidden = shown.length === 0;
  }

  /** Returns the checked and the typed ids. If there are none, it throws an error for the dialog to show. */
  function chosenIds() {
    const typedIds = idsField.input.value.split(',').map((id) => id.trim());
    const ids = new Set([...checkedIds, ...typedIds]);
    ids.delete('');
    if (ids.size === 0) throw new Error(t('chooseSomeone'));
    return [...ids];
  }

  onTypingPause(searchField.input, async () => {
    // This call brings into the store the people of conversations that the inbox has not loaded.
    await client.listConversations({ q: searchField.input.value.trim() || undefined, state: 'all' }).catch(() => {});
    showPeople(matchingPeople());
  });

  const knownPeople = matchingPeople();
  showPeople(knownPeople);
  const needsSearch = knownPeople.length > MAX_SUGGESTIONS || session.snapshot.hasMoreConversations;
  return { content: [needsSearch && searchField.element, list, idsField.element], chosenIds };
}

/**
 * @param {Profile} profile
 * @param {Set<string>} checkedIds The checkbox adds the person to this set, and removes them.
 */
function checkboxRow(profile, checkedIds) {
  const onchange = () => {
    if (checkedIds.has(profile.id)) checkedIds.delete(profile.id);
    else checkedIds.add(profile.id);
  };
  const checkbox = h('input', { type: 'checkbox', checked: checkedIds.has(profile.id), onchange });
  return h('label', { class: 'row' }, ...avatarAndName(profile), checkbox);
}

/** @param {Session} session */
export function openNewConversation(session) {
  const { t, client } = session;
  const picker = peoplePicker(session);
  const nameField = field(t('groupName'), { maxlength: 255 }, t('groupNameHint'));

  const create = async () => {
    const memberIds = picker.chosenIds();
    const title = nameField.input.value.trim() || undefined;
    const type = title || memberIds.length > 1 ? 'group' : 'direct';
    const conversation = await client.createConversation({ type, memberIds, title });
    session.open(conversation.id);
  };
  session.openDialog(t('newConversation'), [...picker.content, nameField.element], { label: t('start'), run: create });
}

/** @param {Session} session */
export function openBlockedPeople(session) {
  const { t, client } = session;
  const rows = session.snapshot.blocks.map((user) => {
    const row = profileRow(session, session.profileOf(user), '');
    row.element.append(linkButton(t('unblock'), () => row.replaceAfter(client.unblock(user.id))));
    return row.element;
  });

  const content = rows.length > 0 ? h('ul', { class: 'people' }, ...rows) : h('p', {}, t('noBlocks'));
  session.openDialog(t('blockedPeople'), [content]);
}
