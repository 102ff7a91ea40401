import { rightsIn } from '../session/permissions.js';
import { iconButton } from '../ui/icons.js';
import { openMenu } from '../ui/menu.js';
import { faceRow, linkButton, pagedList } from './list.js';
import { picker } from './people.js';
import { report } from './report.js';
/** @import { Conversation, Member } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */
/** @import { Choice } from '../ui/menu.js' */

const HOUR_MS = 3_600_000;

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
export function showMembers(session, conversation) {
  const { client, t } = session;
  const { id } = conversation;
  /** @type {Set<string>} */
  const listed = new Set();
  const list = pagedList(
    session,
    (pageToken) => client.listMembers(id, { pageToken }),
    (member) => {
      listed.add(member.user.id);
      return memberRow(session, conversation, member);
    },
  );
  const add = () => {
    const people = picker(session, listed);
    session.dialog(t('addPeople'), people.content, {
      label: t('add'),
      run: () => client.addMembers(id, people.chosen()),
    });
  };
  const mayAdd = rightsIn(conversation).changeMembers && !session.isGuest;
  session.dialog(t('members'), [list.element], mayAdd ? { label: t('addPeople'), run: add } : undefined);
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
  const rights = rightsIn(conversation);
  const isSilenced = Date.parse(silencedUntil ?? '') > Date.now();
  const note = [role !== 'member' && t(role), isSilenced && t('silenced')].filter(Boolean).join(', ');
  const row = faceRow(session, session.person(user.id), note);
  if (user.id === session.myId) return row.element;

  const isBelow = role === 'member' || me.role === 'owner';
  /** @type {(label: string, hours?: number) => Choice} */
  const silence = (label, hours) => ({
    label,
    icon: 'mute',
    run() {
      const call = client.silence(id, user.id, hours ? new Date(Date.now() + hours * HOUR_MS) : null);
      row.after(call, (member) => memberRow(session, conversation, member));
    },
  });
  const silences = isSilenced
    ? [silence(t('endSilence'))]
    : [silence(t('silenceHour'), 1), silence(t('silenceDay'), 24), silence(t('silenceWeek'), 7 * 24)];
  /** @type {Choice[]} */
  const choices = [
    ...(rights.moderate && isBelow ? silences : []),
    { label: t('report'), icon: 'flag', run: () => report(session, { userId: user.id }) },
  ];
  if (rights.changeMembers && isBelow) {
    row.element.append(linkButton(t('remove'), () => row.after(client.removeMember(id, user.id))));
  }
  row.element.append(iconButton('more', t('options'), (button) => openMenu(button, choices)));
  return row.element;
}
