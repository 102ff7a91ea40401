// Opens the dialog that lists a group's members. Anyone can report a member there, and an admin can also add, remove
// and silence members. A silenced member cannot write until the silence ends.

import { permissionsIn } from '../session/permissions.js';
import { iconButton } from '../ui/icons.js';
import { openMenu } from '../ui/menu.js';
import { linkButton, pagedList, profileRow } from './list.js';
import { peoplePicker } from './people.js';
import { openReport } from './report.js';
/** @import { Conversation, Member } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */
/** @import { Choice } from '../ui/menu.js' */

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const WEEK_MS = 7 * DAY_MS;

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
export function openMembers(session, conversation) {
  const { client, t } = session;
  /** @type {Set<string>} */
  const listedIds = new Set();
  const list = pagedList(
    session,
    (pageToken) => client.listMembers(conversation.id, { pageToken }),
    (member) => {
      listedIds.add(member.user.id);
      return memberRow(session, conversation, member);
    },
  );

  const openAddPeople = () => {
    const picker = peoplePicker(session, listedIds);
    const add = () => client.addMembers(conversation.id, picker.chosenIds());
    session.openDialog(t('addPeople'), picker.content, { label: t('add'), run: add });
  };
  const mayAdd = permissionsIn(session, conversation).changeMembers && !session.isGuest;
  session.openDialog(t('members'), [list.element], mayAdd ? { label: t('addPeople'), run: openAddPeople } : undefined);
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @param {Member} member
 * @returns {HTMLElement}
 */
function memberRow(session, conversation, { user, role, silencedUntil }) {
  const { client, t } = session;
  const { id, me } = conversation;
  const isSilenced = Date.parse(silencedUntil ?? '') > Date.now();
  const note = [role !== 'member' && t(role), isSilenced && t('silenced')].filter(Boolean).join(', ');
  const row = profileRow(session, session.profileById(user.id), note);
  if (user.id === session.myId) return row.element;

  const permissions = permissionsIn(session, conversation);
  // An admin can act on plain members, and only the owner can act on admins.
  const isOutranked = role === 'member' || me.role === 'owner';
  if (permissions.changeMembers && isOutranked) {
    const remove = () => row.replaceAfter(client.removeMember(id, user.id));
    row.element.append(linkButton(t('remove'), remove));
  }

  /** @param {Date | null} until */
  const silence = (until) =>
    row.replaceAfter(client.silence(id, user.id, until), (updated) => memberRow(session, conversation, updated));
  const choices = permissions.moderate && isOutranked ? silenceChoices(session, isSilenced, silence) : [];
  choices.push({ label: t('report'), icon: 'flag', run: () => openReport(session, { userId: user.id }) });
  row.element.append(iconButton('more', t('options'), (button) => openMenu(button, choices)));
  return row.element;
}

/**
 * @param {Session} session
 * @param {boolean} isSilenced
 * @param {(until: Date | null) => void} silence Takes null to end the silence.
 * @returns {Choice[]}
 */
function silenceChoices({ t }, isSilenced, silence) {
  if (isSilenced) return [{ label: t('endSilence'), icon: 'mute', run: () => silence(null) }];

  const silenceFor = (/** @type {number} */ milliseconds) => silence(new Date(Date.now() + milliseconds));
  return [
    { label: t('silenceHour'), icon: 'mute', run: () => silenceFor(HOUR_MS) },
    { label: t('silenceDay'), icon: 'mute', run: () => silenceFor(DAY_MS) },
    { label: t('silenceWeek'), icon: 'mute', run: () => silenceFor(WEEK_MS) },
  ];
}
