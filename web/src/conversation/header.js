// Builds the bar at the top of the open conversation: its avatar, name and status, and the buttons beside them.

import { hasConversationMenu, openConversationMenu } from '../dialogs/conversation-menu.js';
import { permissionsIn } from '../session/permissions.js';
import { conversationProfile, topicOf } from '../text/describe.js';
import { avatar } from '../ui/avatar.js';
import { h, line } from '../ui/dom.js';
import { iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
/** @import { ConversationRef, ReadableConversation, Session } from '../session/session.js' */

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
  const joinButton = createJoinButton(session, selected);
  const element = h('header', { class: 'bar' }, backButton, title, joinButton, menuButton, closeButton);

  /** @param {ReadableConversation | undefined} conversation Is undefined while it loads, or if it does not exist. */
  function draw(conversation) {
    joinButton.hidden = !conversation || !permissionsIn(session, conversation).join;
    menuButton.hidden = !conversation || !hasConversationMenu(session, conversation);
    showTitle([titleItem(session, selected, conversation)]);
  }

  return { element, draw };
}

/**
 * Builds the button with which a viewer becomes a member.
 * @param {Session} session
 * @param {ConversationRef} selected
 */
function createJoinButton(session, selected) {
  const onclick = async () => {
    // The button is only marked as disabled, because a really disabled one would lose the focus.
    if (button.ariaDisabled) return;
    button.ariaDisabled = 'true';
    await session.toastOnError(session.client.join(selected.id ?? ''));
    button.ariaDisabled = null;
  };
  const button = h('button', { class: 'button primary', onclick }, session.t('join'));
  return button;
}

/**
 * @param {Session} session
 * @param {ConversationRef} selected
 * @param {ReadableConversation | undefined} conversation
 */
function titleItem(session, selected, conversation) {
  const placeholder = selected.with ?? { id: '', name: session.t('chat') };
  const profile = conversation ? conversationProfile(session, conversation) : placeholder;
  // Someone who has never signed in is known only by their id, so the name that the app gave is better.
  if (selected.with && profile.name === selected.with.id) profile.name = selected.with.name;
  const notes = conversation && [statusOf(session, conversation), topicOf(conversation)];
  const subtitle = notes?.filter(Boolean).join(' · ');

  return item('title', { profile, subtitle }, () => {
    const text = h('div', { class: 'grow' }, h('h2', {}, line(profile.name)), h('small', { class: 'line' }, subtitle));
    return h('div', { class: 'row' }, avatar(profile), text);
  });
}

/**
 * Returns a group's size and its number of viewers, or when the other person in a direct conversation was last online.
 * @param {Session} session
 * @param {ReadableConversation} conversation
 */
function statusOf(session, conversation) {
  const { t, briefTime } = session.i18n;
  if (conversation.type === 'group') {
    const members = t('memberCount', { count: conversation.memberCount });
    const viewerCount = session.snapshot.viewerCounts.get(conversation.id);
    return viewerCount ? `${t('viewerCount', { count: viewerCount })} · ${members}` : members;
  }

  const presence = session.snapshot.presence.get(session.partnerId(conversation) ?? '');
  if (presence?.online) return t('isOnline');
  return presence?.lastSeenAt ? t('lastSeen', { time: briefTime(presence.lastSeenAt) }) : '';
}
