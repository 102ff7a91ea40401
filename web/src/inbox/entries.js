// Describes the rows of the inbox's list: conversations, messages that a search found, headings and notes. Each export
// returns a keyed `item`, whose element is rebuilt only when its data changes.

import { openConversationMenu } from '../dialogs/conversation-menu.js';
import { conversationProfile, excerpt, topicOf } from '../text/describe.js';
import { avatar } from '../ui/avatar.js';
import { classes, h, line } from '../ui/dom.js';
import { isolated } from '../ui/format.js';
import { icon, iconButton } from '../ui/icons.js';
import { item } from '../ui/keyed.js';
import { badge } from './badge.js';
/** @import { Conversation, Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */
/** @import { Profile } from '../ui/avatar.js' */
/** @import { Attributes, Child } from '../ui/dom.js' */

/** @param {string} text Stands in place of an empty list. */
export const noteEntry = (text) => item('note', text, () => h('li', { class: 'empty' }, text));

/** @param {string} text */
export const headingEntry = (text) => item(text, text, () => h('li', {}, h('h3', {}, text)));

/**
 * @param {Session} session
 * @param {() => Promise<unknown>} loadMore
 * @param {string} [key] Must differ between two such buttons in one list.
 */
export function showMoreEntry(session, loadMore, key = 'more') {
  const onclick = () => session.toastOnError(loadMore());
  return item(key, null, () => {
    const button = h('button', { class: 'link', onclick }, session.t('showMore'));
    return h('li', { class: 'empty' }, button);
  });
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
export function conversationEntry(session, conversation) {
  const { t, briefTime } = session.i18n;
  const { id, lastMessageAt, createdAt } = conversation;
  const { unreadCount, mentionCount, pinned, muted } = conversation.me;
  const isOpen = session.selected?.id === id;
  const summary = {
    profile: conversationProfile(session, conversation),
    topic: topicOf(conversation),
    time: briefTime(lastMessageAt ?? createdAt),
    preview: previewOf(session, conversation),
  };

  return item(id, { summary, isOpen, unreadCount, mentionCount, pinned, muted }, () => {
    const openButton = entryButton(
      summary,
      { class: classes({ entry: true, unread: unreadCount }), 'aria-current': isOpen, onclick: () => session.open(id) },
      pinned && icon('pin', t('pinned')),
      muted && icon('mute', t('muted')),
      mentionCount > 0 && h('span', { class: 'badge', role: 'img', 'aria-label': t('mentionsYou') }, '@'),
      unreadCount > 0 && badge(session.i18n, unreadCount, muted),
    );
    const menuButton = iconButton('down', t('options'), (button) => openConversationMenu(session, id, button));
    return h('li', {}, openButton, menuButton);
  });
}

/**
 * Describes a message that a search found. A click opens its conversation at that message.
 * @param {Session} session
 * @param {Message} message
 */
export function messageEntry(session, message) {
  const { id, conversationId, seq, senderId, createdAt } = message;
  const summary = {
    profile: session.profileById(senderId),
    time: session.i18n.briefTime(createdAt),
    preview: excerpt(session, message),
  };
  const onclick = () => session.open(conversationId, { seq });
  return item(id, summary, () => h('li', {}, entryButton(summary, { onclick })));
}

/**
 * @param {{profile: Profile, time: string, topic?: string, preview: string}} summary
 * @param {Attributes} attributes
 * @param {Child[]} indicators These icons and badges follow the preview.
 */
function entryButton({ profile, time, topic, preview }, attributes, ...indicators) {
  const topRow = h('span', { class: 'row' }, h('strong', { class: 'grow' }, line(profile.name)), h('time', {}, time));
  const bottomRow = h('span', { class: 'row preview' }, h('span', { class: 'grow' }, line(preview)), ...indicators);
  const text = h('span', { class: 'grow' }, topRow, topic && line(topic, 'topic'), bottomRow);
  return h('button', { class: 'entry', ...attributes }, avatar(profile), text);
}

/**
 * Returns the line under a conversation's name: that someone is typing, or else the last message.
 * @param {Session} session
 * @param {Conversation} conversation
 */
function previewOf(session, { id, type, lastMessage }) {
  const { t } = session;
  if (session.snapshot.typing.has(id)) return t('typing');
  if (!lastMessage) return t('noMessages');

  const { senderId } = lastMessage;
  const text = excerpt(session, lastMessage);
  if (senderId === session.myId) return t('said', { name: t('you'), text: isolated(text) });
  if (type === 'direct' || senderId === null) return text;

  const [firstName] = session.profileById(senderId).name.split(' ');
  return t('said', { name: isolated(firstName), text });
}
