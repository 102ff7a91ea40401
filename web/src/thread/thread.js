import { openConversationMenu } from '../actions.js';
import { loadMembers } from '../people.js';
import { excerpt } from '../session.js';
import { avatar } from '../ui/avatar.js';
import { h, line, setText } from '../ui/dom.js';
import { briefTime, counted, isolated } from '../ui/format.js';
import { iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
import { Composer } from './composer.js';
import { Timeline } from './timeline.js';
/** @import { Conversation } from '../client.js' */
/** @import { Place, Session } from '../session.js' */

/**
 * @param {Session} session
 * @param {Place} place
 */
export function thread(session, place) {
  const { id } = place;
  const composer = new Composer(session, id, () => timeline.showSent());
  const timeline = new Timeline(session, place, composer);
  const title = h('div', { class: 'grow' });
  const showTitle = keyed(title);
  const back = iconButton('back', 'Back to the inbox', () => session.close(), 'back');
  const menu = iconButton('more', 'Conversation options', (button) => openConversationMenu(session, id, button));
  const typists = h('span', { class: 'line' });
  const announcer = h('div', { class: 'unseen', 'aria-live': 'polite' });
  /** @param {KeyboardEvent} event */
  const onkeydown = (event) => event.key === 'Escape' && !event.isComposing && !composer.cancel() && session.close();
  const element = h(
    'section',
    { class: 'thread', 'aria-label': 'Conversation', onkeydown },
    h('header', { class: 'bar' }, back, title, menu),
    timeline.element,
    h('div', { class: 'typing' }, typists),
    composer.element,
    announcer,
  );
  const stopListening = session.client.onEvent((event) => {
    if (event.conversationId !== id || !('message' in event)) return;
    const { message } = event;
    timeline.quotes.update(message);
    if (event.type !== 'message.new' || message.senderId === session.myId) return;
    announcer.textContent = `${session.person(message.senderId).name}: ${excerpt(message)}`;
  });
  const opened = session.conversation(id);
  if (opened && opened.memberCount > opened.members.length) session.attempt(loadMembers(session, id));
  let wantsFocus = place.focus;

  function draw() {
    const conversation = session.conversation(id);
    if (!conversation) return;
    showTitle([titleItem(session, conversation)]);
    setText(typists, typingText(session, id));
    composer.draw(conversation);
    timeline.draw(conversation);
    // On a phone, the field's focus would cover the thread with a keyboard.
    if (wantsFocus && (matchMedia('(pointer: coarse)').matches || !composer.focus())) menu.focus();
    wantsFocus = false;
  }

  function dispose() {
    stopListening();
    timeline.dispose();
  }

  return { element, place, draw, dispose };
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
function titleItem(session, conversation) {
  const face = session.face(conversation);
  const topics = [!face.group && conversation.title, conversation.context?.title].flatMap((it) =>
    it ? isolated(it) : [],
  );
  const subtitle = [statusOf(session, conversation), ...topics].filter(Boolean).join(' · ');
  return item('title', { face, subtitle }, () => {
    const text = h('div', { class: 'grow' }, h('h2', {}, line(face.name)), h('small', { class: 'line' }, subtitle));
    return h('div', { class: 'row' }, avatar(face), text);
  });
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 */
function statusOf(session, conversation) {
  const partner = session.partner(conversation);
  if (!partner) return counted(conversation.memberCount, 'member', 'members');
  const presence = session.snapshot.presence.get(partner);
  if (presence?.online) return 'Online';
  return presence?.lastSeenAt ? `Last seen ${briefTime(presence.lastSeenAt)}` : '';
}

/**
 * @param {Session} session
 * @param {string} id
 */
function typingText(session, id) {
  const typists = session.snapshot.typing.get(id) ?? [];
  if (typists.length > 1) return `${typists.length} people are typing…`;
  return typists.length === 1 ? `${isolated(session.person(typists[0]).name)} is typing…` : '';
}
