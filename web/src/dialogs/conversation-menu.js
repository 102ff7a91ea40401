// Builds a conversation's menu, which opens from its row in the inbox and from its own header.

import { openMembers } from './members.js';
import { openReport } from './report.js';
import { findLastMessage } from '../session/find.js';
import { permissionsIn } from '../session/permissions.js';
import { field } from '../ui/dialog.js';
import { openMenu } from '../ui/menu.js';
/** @import { Conversation } from '../session/client.js' */
/** @import { ReadableConversation, Session } from '../session/session.js' */
/** @import { Choice } from '../ui/menu.js' */

/**
 * @param {Session} session
 * @param {string | undefined} conversationId
 * @param {HTMLElement} button
 */
export function openConversationMenu(session, conversationId, button) {
  const conversation = session.conversation(conversationId);
  const choices = conversation ? memberChoices(session, conversation) : [];
  const signOut = signOutInMenu(session);
  if (signOut) choices.push({ label: session.t('signOut'), icon: 'leave', run: () => session.toastOnError(signOut()) });
  if (choices.length > 0) openMenu(button, choices);
}

/**
 * Returns whether the menu has anything to offer. For a viewer, that can only be "Sign out".
 * @param {Session} session
 * @param {ReadableConversation} conversation
 */
export const hasConversationMenu = (session, { me }) => Boolean(me ?? signOutInMenu(session));

/**
 * Without an inbox there is no account menu, so "Sign out" goes into this one.
 * @param {Session} session
 */
const signOutInMenu = ({ layout }) => layout.onlyConversation && layout.signOut;

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
function memberChoices(session, conversation) {
  const sharedChoices = conversation.type === 'direct' ? directChoices : groupChoices;
  return [...personalChoices(session, conversation), ...sharedChoices(session, conversation)];
}

/**
 * Returns the choices that change only the user's own view of a conversation. Without an inbox, only muting is of use.
 * @param {Session} session
 * @param {Conversation} conversation
 * @returns {(Choice | false)[]}
 */
function personalChoices(session, { id, me, lastMessage }) {
  const { client, t } = session;
  /** @param {Parameters<typeof client.updateMe>[1]} patch */
  const update = (patch) => session.toastOnError(client.updateMe(id, patch));

  /** @type {Choice} */
  const mute = { label: t(me.muted ? 'unmute' : 'mute'), icon: 'mute', run: () => update({ muted: !me.muted }) };
  if (session.layout.onlyConversation) return [mute];

  const isArchived = me.state === 'archived';
  const toggleArchived = () => update({ state: isArchived ? 'active' : 'archived' });
  /** @type {Choice[]} */
  const choices = [
    { label: t(me.pinned ? 'unpin' : 'pin'), icon: 'pin', run: () => update({ pinned: !me.pinned }) },
    mute,
    { label: t(isArchived ? 'unarchive' : 'archive'), icon: 'archive', run: toggleArchived },
  ];

  if (me.unreadCount > 0) {
    choices.push({ label: t('markRead'), icon: 'checks', run: () => session.toastOnError(client.markRead(id)) });
  } else if (lastMessage) {
    choices.push({ label: t('markUnread'), icon: 'unread', run: () => session.toastOnError(markUnread(session, id)) });
  }
  return choices;
}

/**
 * Marks the last message from someone else as unread.
 * @param {Session} session
 * @param {string} conversationId
 */
async function markUnread(session, conversationId) {
  const { client, t, myId } = session;
  const received = await findLastMessage(session, conversationId, (message) => {
    return message.senderId !== myId && !message.deletedAt;
  });
  if (!received) return session.showToast(t('nothingReceived'));

  // An open conversation, or a marker that is still waiting, would mark the message as read again.
  if (session.selected?.id === conversationId) session.closeConversation();
  await session.readMarkers.flush(conversationId);
  await client.markUnread(conversationId, received.seq);
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @returns {Choice[]}
 */
function directChoices(session, conversation) {
  const { client, t } = session;
  const userId = session.partnerId(conversation);
  if (!userId) return [];

  const block = () => session.confirm('block', () => client.block(userId));
  const unblock = () => session.toastOnError(client.unblock(userId));
  return [
    { label: t('report'), icon: 'flag', run: () => openReport(session, { userId }) },
    conversation.me.isBlocked
      ? { label: t('unblock'), icon: 'block', run: unblock }
      : { label: t('block'), icon: 'block', danger: true, run: block },
  ];
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @returns {(Choice | false)[]}
 */
function groupChoices(session, conversation) {
  const { client, t } = session;
  const { id, title, visibility } = conversation;

  const openRename = () => {
    const { element, input } = field(t('groupName'), { value: title, maxlength: 255 });
    const save = () => client.updateConversation(id, { title: input.value.trim() || null });
    session.openDialog(t('renameGroup'), [element], { label: t('save'), run: save });
  };
  const leave = async () => {
    await client.leave(id);
    if (session.selected?.id === id) session.closeConversation();
  };
  const leaveEffect = t(visibility === 'open' ? 'leaveOpenEffect' : 'leaveEffect');

  return [
    { label: t('members'), icon: 'people', run: () => openMembers(session, conversation) },
    permissionsIn(session, conversation).rename && { label: t('rename'), icon: 'edit', run: openRename },
    { label: t('leave'), icon: 'leave', danger: true, run: () => session.confirm('leave', leave, leaveEffect) },
  ];
}
