// Builds the bar at the top of the open conversation: its avatar, name and status, and the buttons beside them.

import { openConversationMenu } from '../dialogs/conversation-menu.js';
import { conversationProfile, topicOf } from '../text/describe.js';
import { avatar } from '../ui/avatar.js';
import { h, line } from '../ui/dom.js';
import { iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
/** @import { Conversation } from '../session/client.js' */
/** @import { ConversationRef, Session } from '../session/session.js' */

/**
 * @param {Session} session
 * @param {ConversationRef} selected
 */
export function createHeader(session, selected) {
  const { t, layout } = session;
  const title = h('div', { class: 'grow' });
  const showTitle = keyed(title);
  const goBack = () => session.closeConversation();
  const backButton = !layout.onlyConversation && iconButton('back', t('back'), goBack, 'back');
  const menuButton = iconButton('more', t('conversationOptions'), (button) =>
    openConversationMenu(session, selected.id, button),
  );
  const closeButton = layout.isPopup && iconButton('close', t('close'), () => session.setExpanded(false));
  const element = h('header', { class: 'bar' }, backButton, title, menuButton, closeButton);

  /** @param {Conversation | undefined} conversation Is undefined while it loads, or if it does not exist. */
  function draw(conversation) {
    menuButton.hidden = !conversation;
    showTitle([titleItem(session, selected, conversation)]);
  }

  return { element, draw };
}

/**
 * @param {Session} session
 * @param {ConversationRef} selected
 * @param {Conversation | undefined} conversation
 */
function titleItem(session, selected, conversation) {
  const placeholder = selected.with ?? { id: '', name: session.t('chat') };
  const profile = conversation ? conversationProfile(session, conversation) : placeholder;
  // Someone who has never signed in is known only by their id, so the name that the app gave is better.
  if (selected.with && profile.name === selected.with.id) profile.name = selected.with.name;
  const subtitle = conversation && [statusOf(session, conversation), topicOf(conversation)].filter(Boolean).join(' · ');

  return item('title', { profile, subtitle }, () => {
    const text = h('div', { class: 'grow' }, h('h2', {}, line(profile.name)), h('small', { class: 'line' }, subtitle));
    return h('div', { class: 'row' }, avatar(profile), text);
  });
}

/**
 * Returns a group's size, or when the other person in a direct conversation was last online.
 * @param {Session} session
 * @param {Conversation} conversation
 */
function statusOf(session, conversation) {
  const { t, briefTime } = session.i18n;
  if (conversation.type === 'group') return t('memberCount', { count: conversation.memberCount });

  const presence = session.snapshot.presence.get(session.partnerId(conversation) ?? '');
  if (presence?.online) return t('isOnline');
  return presence?.lastSeenAt ? t('lastSeen', { time: briefTime(presence.lastSeenAt) }) : '';
}
