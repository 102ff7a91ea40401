import { openConversationMenu } from '../dialogs/conversation-menu.js';
import { faceOf, topicOf } from '../text/describe.js';
import { Errands } from '../session/background-calls.js';
import { notifySwitch } from '../inbox/notify-switch.js';
import { fetchDirect } from '../session/find.js';
import { avatar } from '../ui/avatar.js';
import { h, isComposing, line, setText } from '../ui/dom.js';
import { focusables, tryFocus } from '../ui/focus.js';
import { isolated } from '../ui/format.js';
import { iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
import { Announcer } from './announcer.js';
import { Composer } from './composer.js';
import { isTouch } from './input.js';
import { Pins } from './pins.js';
import { Timeline } from './timeline.js';
/** @import { Conversation } from '../session/client.js' */
/** @import { Place, Session } from '../session/session.js' */

/**
 * @param {Session} session
 * @param {Place} place
 */
export function thread(session, place) {
  const { t, client, layout } = session;
  /** @type {{timeline: Timeline, pins: Pins} | undefined} Once the conversation is there. */
  let parts;
  /** Whether the hub has said that there is no such conversation for this user. */
  let isAbsent = false;
  const errands = new Errands(session.redraw);
  const composer = new Composer(session, place, () => parts?.timeline.showSent());
  const announcer = new Announcer(session);
  const title = h('div', { class: 'grow' });
  const showTitle = keyed(title);
  const back = !layout.only && iconButton('back', t('back'), () => session.close(), 'back');
  const menu = iconButton('more', t('conversationOptions'), (button) =>
    openConversationMenu(session, place.id, button),
  );
  const close = layout.isPopup && iconButton('close', t('close'), () => session.expand(false));
  const notify = layout.only && notifySwitch(session);
  const vacancy = h('p', { class: 'empty' });
  const typists = h('span', { class: 'line' });
  /** @param {KeyboardEvent} event */
  const onkeydown = (event) => {
    if (event.key === 'Escape' && !isComposing(event) && (composer.cancel() || session.close())) event.preventDefault();
  };
  const header = h('header', { class: 'bar' }, back, title, menu, close);
  const element = h(
    'section',
    { class: 'thread', 'aria-label': t('conversation'), onkeydown },
    header,
    vacancy,
    h('div', { class: 'typing' }, typists),
    composer.element,
    notify?.element,
    announcer.element,
  );
  const stopListening = client.onEvent((event) => {
    if (event.conversationId !== place.id || !parts) return;
    if ('message' in event) parts.timeline.quotes.update(event.message);
    for (const listener of [parts.timeline.receipts, parts.pins, announcer]) listener.hear(event);
  });

  /** The store holds only the first conversations, and drops them all when it loads anew. */
  async function lookUp() {
    if (place.with && !place.id) await fetchDirect(session, place.with.id);
    else await client.getConversation(place.id ?? '').catch((error) => error.retryable && Promise.reject(error));
    isAbsent = true;
    if (place.id && !session.conversation(place.id) && element.isConnected) giveUp();
  }

  /** The conversation was deleted, or the user is not in it. With a person, they can begin another. */
  function giveUp() {
    for (const dialog of session.frame.querySelectorAll('dialog')) dialog.close();
    if (place.with) {
      place.id = undefined;
      isAbsent = false;
      composer.keepOnlyText();
    } else if (session.close()) session.tell(t('unavailable'));
  }

  /** @param {Conversation} conversation */
  function furnish(conversation) {
    const timeline = new Timeline(session, conversation, place.seq, composer);
    const pins = new Pins(session, conversation.id, (seq) => timeline.jumpTo(seq));
    vacancy.after(pins.element, timeline.element);
    return { timeline, pins };
  }

  function vacate() {
    parts?.timeline.dispose();
    parts?.timeline.element.remove();
    parts?.pins.element.remove();
    parts = undefined;
  }

  function draw() {
    const conversation = session.conversation(place.id);
    const isNew = isAbsent && !place.id;
    if (conversation) isAbsent = false;
    else {
      vacate();
      if (!isAbsent && session.snapshot.loaded && session.isOnline) errands.run('look up', lookUp);
      setText(vacancy, t(isNew ? 'noMessages' : isAbsent ? 'unavailable' : 'loading'));
    }
    vacancy.hidden = !!conversation;
    menu.hidden = !conversation;
    composer.element.hidden = !conversation && !place.with;
    showTitle([titleItem(session, place, conversation)]);
    setText(typists, typingText(session, place.id));
    composer.draw(conversation);
    notify?.draw();
    if (conversation) {
      parts ??= furnish(conversation);
      parts.pins.draw();
      parts.timeline.draw(conversation);
    }
    if (!place.focus || composer.element.hidden) return;
    // On a phone, the field's focus would cover the thread with a keyboard.
    if (isTouch() || !composer.focus()) focusables(header).reverse().some(tryFocus);
    place.focus = false;
  }

  function dispose() {
    stopListening();
    composer.dispose();
    vacate();
  }

  return { element, place, draw, dispose };
}

/**
 * @param {Session} session
 * @param {Place} place
 * @param {Conversation | undefined} conversation
 */
function titleItem(session, place, conversation) {
  const face = conversation ? faceOf(session, conversation) : (place.with ?? { id: '', name: session.t('chat') });
  // Someone who has never signed in has no profile yet.
  if (place.with && face.name === place.with.id) face.name = place.with.name;
  const subtitle = conversation && [statusOf(session, conversation), topicOf(conversation)].filter(Boolean).join(' · ');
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
  const { t, briefTime } = session.words;
  if (conversation.type === 'group') return t('memberCount', { count: conversation.memberCount });
  const presence = session.snapshot.presence.get(session.partner(conversation) ?? '');
  if (presence?.online) return t('isOnline');
  return presence?.lastSeenAt ? t('lastSeen', { time: briefTime(presence.lastSeenAt) }) : '';
}

/**
 * @param {Session} session
 * @param {string} [id]
 */
function typingText(session, id = '') {
  const typists = session.snapshot.typing.get(id) ?? [];
  if (typists.length > 1) return session.t('areTyping', { count: typists.length });
  return typists.length === 1 ? session.t('isTyping', { name: isolated(session.person(typists[0]).name) }) : '';
}
