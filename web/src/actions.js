// What a conversation's menu offers, in the inbox and in the thread.

import { showMembers } from './people.js';
import { confirmThat, field, openDialog } from './ui/dialog.js';
import { openMenu } from './ui/menu.js';
/** @import { Conversation } from './client.js' */
/** @import { Session } from './session.js' */
/** @import { Choice } from './ui/menu.js' */

/**
 * @param {Session} session
 * @param {string} id
 * @param {HTMLElement} button
 */
export function openConversationMenu(session, id, button) {
  const conversation = session.conversation(id);
  if (!conversation) return;
  const partner = session.partner(conversation);
  const social = partner ? [blockChoice(session, conversation, partner)] : groupChoices(session, conversation);
  openMenu(button, [...privateChoices(session, conversation), ...social]);
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @returns {(Choice | false)[]}
 */
function privateChoices(session, { id, me, lastMessage }) {
  const { client } = session;
  /** @param {Parameters<typeof client.updateMe>[1]} patch */
  const set = (patch) => () => session.attempt(client.updateMe(id, patch));
  const isArchived = me.state === 'archived';
  /** @param {number} seq */
  const markUnread = (seq) => () => {
    if (session.place?.id === id) session.close();
    session.attempt(client.markUnread(id, seq));
  };
  const lastReceived = session.snapshot.timelines
    .get(id)
    ?.messages.findLast((it) => it.senderId !== session.myId && !it.deletedAt);
  const received = lastMessage?.senderId === session.myId ? lastReceived : lastMessage;
  return [
    { label: me.pinned ? 'Unpin' : 'Pin', icon: 'pin', run: set({ pinned: !me.pinned }) },
    { label: me.muted ? 'Unmute' : 'Mute', icon: 'mute', run: set({ muted: !me.muted }) },
    {
      label: isArchived ? 'Unarchive' : 'Archive',
      icon: 'archive',
      run: set({ state: isArchived ? 'active' : 'archived' }),
    },
    me.unreadCount > 0
      ? { label: 'Mark as read', icon: 'checks', run: () => session.attempt(client.markRead(id)) }
      : !!received && { label: 'Mark as unread', icon: 'unread', run: markUnread(received.seq) },
  ];
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @param {string} partner
 * @returns {Choice}
 */
function blockChoice(session, { me }, partner) {
  const { client } = session;
  if (me.isBlocked) return { label: 'Unblock', icon: 'block', run: () => session.attempt(client.unblock(partner)) };
  const effect = 'Neither of you can write to the other until you unblock them.';
  const run = () => confirmThat('Block this person?', effect, { label: 'Block', run: () => client.block(partner) });
  return { label: 'Block', icon: 'block', danger: true, run };
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @returns {(Choice | false)[]}
 */
function groupChoices(session, conversation) {
  const { client } = session;
  const { id, title } = conversation;
  const rename = () => {
    const { element, input } = field('Group name', { value: title, maxlength: 255 });
    const run = () => client.updateConversation(id, { title: input.value.trim() || null });
    openDialog('Rename group', [element], { label: 'Save', run });
  };
  const leave = () =>
    confirmThat('Leave this group?', 'You lose access to its messages.', {
      label: 'Leave',
      run: () => client.leave(id),
    });
  return [
    { label: 'Members', icon: 'people', run: () => session.attempt(showMembers(session, conversation)) },
    session.mayManage(conversation) && { label: 'Rename', icon: 'edit', run: rename },
    { label: 'Leave', icon: 'leave', danger: true, run: leave },
  ];
}
