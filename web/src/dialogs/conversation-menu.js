// What a conversation's menu offers, in the inbox and in the thread.

import { showMembers } from './members.js';
import { report } from './report.js';
import { lastMessageThat } from '../session/find.js';
import { rightsIn } from '../session/permissions.js';
import { field } from '../ui/dialog.js';
import { openMenu } from '../ui/menu.js';
/** @import { Conversation } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */
/** @import { Choice } from '../ui/menu.js' */

/**
 * @param {Session} session
 * @param {string | undefined} id
 * @param {HTMLElement} button
 */
export function openConversationMenu(session, id, button) {
  const conversation = session.conversation(id);
  if (!conversation) return;
  const { only, signOut } = session.layout;
  openMenu(button, [
    ...privateChoices(session, conversation),
    ...(conversation.type === 'direct' ? partnerChoices : groupChoices)(session, conversation),
    only && signOut && { label: session.t('signOut'), icon: 'leave', run: () => session.attempt(signOut()) },
  ]);
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @returns {(Choice | false)[]}
 */
function privateChoices(session, { id, me, lastMessage }) {
  const { client, t, myId } = session;
  /** @param {Parameters<typeof client.updateMe>[1]} patch */
  const set = (patch) => () => session.attempt(client.updateMe(id, patch));
  const isArchived = me.state === 'archived';
  const markUnread = async () => {
    const received = await lastMessageThat(session, id, (it) => it.senderId !== myId && !it.deletedAt);
    if (!received) return session.tell(t('nothingReceived'));
    if (session.place?.id === id) session.close();
    await client.markUnread(id, received.seq);
  };
  /** @type {Choice} */
  const mute = { label: t(me.muted ? 'unmute' : 'mute'), icon: 'mute', run: set({ muted: !me.muted }) };
  if (session.layout.only) return [mute];
  return [
    { label: t(me.pinned ? 'unpin' : 'pin'), icon: 'pin', run: set({ pinned: !me.pinned }) },
    mute,
    {
      label: t(isArchived ? 'unarchive' : 'archive'),
      icon: 'archive',
      run: set({ state: isArchived ? 'active' : 'archived' }),
    },
    me.unreadCount > 0
      ? { label: t('markRead'), icon: 'checks', run: () => session.attempt(client.markRead(id)) }
      : !!lastMessage && { label: t('markUnread'), icon: 'unread', run: () => session.attempt(markUnread()) },
  ];
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @returns {Choice[]}
 */
function partnerChoices(session, conversation) {
  const { client, t } = session;
  const userId = session.partner(conversation);
  if (!userId) return [];
  return [
    { label: t('report'), icon: 'flag', run: () => report(session, { userId }) },
    conversation.me.isBlocked
      ? { label: t('unblock'), icon: 'block', run: () => session.attempt(client.unblock(userId)) }
      : {
          label: t('block'),
          icon: 'block',
          danger: true,
          run: () => session.confirm('block', () => client.block(userId)),
        },
  ];
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @returns {(Choice | false)[]}
 */
function groupChoices(session, conversation) {
  const { client, t } = session;
  const { id, title } = conversation;
  const rename = () => {
    const { element, input } = field(t('groupName'), { value: title, maxlength: 255 });
    const run = () => client.updateConversation(id, { title: input.value.trim() || null });
    session.dialog(t('renameGroup'), [element], { label: t('save'), run });
  };
  const leave = async () => {
    await client.leave(id);
    if (session.place?.id === id) session.close();
  };
  return [
    { label: t('members'), icon: 'people', run: () => showMembers(session, conversation) },
    rightsIn(conversation).rename && { label: t('rename'), icon: 'edit', run: rename },
    { label: t('leave'), icon: 'leave', danger: true, run: () => session.confirm('leave', leave) },
  ];
}
