import { openConversationMenu } from '../actions.js';
import { excerpt } from '../session.js';
import { avatar } from '../ui/avatar.js';
import { classes, h, line } from '../ui/dom.js';
import { briefTime, isolated } from '../ui/format.js';
import { icon, iconButton } from '../ui/icons.js';
import { item } from '../ui/keyed.js';
/** @import { Conversation, Message } from '../client.js' */
/** @import { Session } from '../session.js' */
/** @import { Face } from '../ui/avatar.js' */
/** @import { Attributes, Child } from '../ui/dom.js' */

/**
 * @param {number} count
 * @param {boolean} [quiet]
 */
export const badge = (count, quiet) =>
  h(
    'span',
    { class: classes({ badge: true, quiet }), role: 'img', 'aria-label': `${count} unread` },
    count > 999 ? '999+' : String(count),
  );

/** @param {string} text */
export const note = (text) => item('note', text, () => h('li', { class: 'empty' }, text));

/** @param {string} text */
export const heading = (text) => item(text, text, () => h('li', {}, h('h3', {}, text)));

/** @param {() => unknown} onclick */
export const moreButton = (onclick) =>
  item('more', null, () => h('li', { class: 'empty' }, h('button', { class: 'link', onclick }, 'Show more')));

/**
 * @param {{face: Face, time: string, preview: string}} summary
 * @param {Attributes} attributes
 * @param {Child[]} marks
 */
function entry({ face, time, preview }, attributes, ...marks) {
  const top = h('span', { class: 'row' }, h('strong', { class: 'grow' }, line(face.name)), h('time', {}, time));
  const bottom = h('span', { class: 'row preview' }, h('span', { class: 'grow' }, line(preview)), ...marks);
  return h('button', { class: 'entry', ...attributes }, avatar(face), h('span', { class: 'grow' }, top, bottom));
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
function previewOf(session, { id, type, lastMessage }) {
  if (session.snapshot.typing.has(id)) return 'typing…';
  if (!lastMessage) return 'No messages yet';
  const { senderId } = lastMessage;
  if (senderId === session.myId) return `You: ${isolated(excerpt(lastMessage))}`;
  if (type === 'direct' || senderId === null) return excerpt(lastMessage);
  return `${isolated(session.person(senderId).name.split(' ')[0])}: ${excerpt(lastMessage)}`;
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
export function conversationEntry(session, conversation) {
  const { id, lastMessageAt, createdAt } = conversation;
  const { unreadCount, mentionCount, pinned, muted } = conversation.me;
  const summary = {
    face: session.face(conversation),
    time: briefTime(lastMessageAt ?? createdAt),
    preview: previewOf(session, conversation),
  };
  const isOpen = session.place?.id === id;
  return item(id, { summary, isOpen, unreadCount, mentionCount, pinned, muted }, () => {
    const button = entry(
      summary,
      { class: classes({ entry: true, unread: unreadCount }), 'aria-current': isOpen, onclick: () => session.open(id) },
      pinned && icon('pin', 'Pinned'),
      muted && icon('mute', 'Muted'),
      mentionCount > 0 && h('span', { class: 'badge', role: 'img', 'aria-label': 'Mentions you' }, '@'),
      unreadCount > 0 && badge(unreadCount, muted),
    );
    return h(
      'li',
      {},
      button,
      iconButton('down', 'Options', (anchor) => openConversationMenu(session, id, anchor)),
    );
  });
}

/**
 * A message that a search found.
 * @param {Session} session
 * @param {Message} message
 */
export function messageEntry(session, message) {
  const { id, conversationId, seq, senderId, createdAt } = message;
  const summary = { face: session.person(senderId), time: briefTime(createdAt), preview: excerpt(message) };
  const open = async () => {
    if (!session.conversation(conversationId)) await session.client.getConversation(conversationId);
    session.open(conversationId, { seq });
  };
  return item(id, summary, () => h('li', {}, entry(summary, { onclick: () => session.attempt(open()) })));
}
