import { openConversationMenu } from '../dialogs/conversation-menu.js';
import { excerpt, faceOf, topicOf } from '../text/describe.js';
import { avatar } from '../ui/avatar.js';
import { classes, h, line } from '../ui/dom.js';
import { isolated } from '../ui/format.js';
import { icon, iconButton } from '../ui/icons.js';
import { item } from '../ui/keyed.js';
import { badge } from './badge.js';
/** @import { Conversation, Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */
/** @import { Face } from '../ui/avatar.js' */
/** @import { Attributes, Child } from '../ui/dom.js' */

/** @param {string} text */
export const note = (text) => item('note', text, () => h('li', { class: 'empty' }, text));

/** @param {string} text */
export const heading = (text) => item(text, text, () => h('li', {}, h('h3', {}, text)));

/**
 * @param {Session} session
 * @param {() => Promise<unknown>} load
 * @param {string} [key]
 */
export const moreButton = (session, load, key = 'more') =>
  item(key, null, () => {
    const button = h('button', { class: 'link', onclick: () => session.attempt(load()) }, session.t('showMore'));
    return h('li', { class: 'empty' }, button);
  });

/**
 * @param {{face: Face, time: string, topic?: string, preview: string}} summary
 * @param {Attributes} attributes
 * @param {Child[]} marks
 */
function entry({ face, time, topic, preview }, attributes, ...marks) {
  const top = h('span', { class: 'row' }, h('strong', { class: 'grow' }, line(face.name)), h('time', {}, time));
  const bottom = h('span', { class: 'row preview' }, h('span', { class: 'grow' }, line(preview)), ...marks);
  return h(
    'button',
    { class: 'entry', ...attributes },
    avatar(face),
    h('span', { class: 'grow' }, top, topic && line(topic, 'topic'), bottom),
  );
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
function previewOf(session, { id, type, lastMessage }) {
  const { t } = session;
  if (session.snapshot.typing.has(id)) return t('typing');
  if (!lastMessage) return t('noMessages');
  const [{ senderId }, text] = [lastMessage, excerpt(session, lastMessage)];
  if (senderId === session.myId) return t('said', { name: t('you'), text: isolated(text) });
  if (type === 'direct' || senderId === null) return text;
  return t('said', { name: isolated(session.person(senderId).name.split(' ')[0]), text });
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
export function conversationEntry(session, conversation) {
  const { t, briefTime } = session.words;
  const { id, lastMessageAt, createdAt } = conversation;
  const { unreadCount, mentionCount, pinned, muted } = conversation.me;
  const summary = {
    face: faceOf(session, conversation),
    topic: topicOf(conversation),
    time: briefTime(lastMessageAt ?? createdAt),
    preview: previewOf(session, conversation),
  };
  const isOpen = session.place?.id === id;
  return item(id, { summary, isOpen, unreadCount, mentionCount, pinned, muted }, () => {
    const button = entry(
      summary,
      { class: classes({ entry: true, unread: unreadCount }), 'aria-current': isOpen, onclick: () => session.open(id) },
      pinned && icon('pin', t('pinned')),
      muted && icon('mute', t('muted')),
      mentionCount > 0 && h('span', { class: 'badge', role: 'img', 'aria-label': t('mentionsYou') }, '@'),
      unreadCount > 0 && badge(session.words, unreadCount, muted),
    );
    return h(
      'li',
      {},
      button,
      iconButton('down', t('options'), (anchor) => openConversationMenu(session, id, anchor)),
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
  const summary = {
    face: session.person(senderId),
    time: session.words.briefTime(createdAt),
    preview: excerpt(session, message),
  };
  const onclick = () => session.open(conversationId, { seq });
  return item(id, summary, () => h('li', {}, entry(summary, { onclick })));
}
