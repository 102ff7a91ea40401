// Assembles one user's chat for <tidings-chat>: the inbox beside the open conversation, with a banner for connection
// trouble and a toast. Any change in the client or the session redraws all of it, at most once per animation frame.

import { TOKEN_ERRORS } from '../../../clients/js/src/errors.js';
import { unreadCountOf } from '../../../clients/js/src/state/store.js';
import { ConversationPane } from '../conversation/conversation.js';
import { createInbox } from '../inbox/inbox.js';
import { findLoadedDirect } from '../session/find.js';
import { watchPeople } from '../session/presence.js';
import { Session } from '../session/session.js';
import { classes, h, setText } from '../ui/dom.js';
import { rememberFocus } from '../ui/focus.js';
import { icon } from '../ui/icons.js';
import { BackButton } from './back-button.js';
import { createPopup } from './launcher.js';
/** @import { TidingsClient } from '../session/client.js' */
/** @import { Layout } from '../session/session.js' */
/** @import { I18n } from '../text/i18n.js' */

const PHONE_WIDTH = matchMedia('(width < 600px)');

/**
 * Builds the chat inside `session.frame`, which the caller puts into the page.
 * @param {TidingsClient} client
 * @param {I18n} i18n
 * @param {Layout} layout
 */
export function createChat(client, i18n, layout) {
  const lifetime = new AbortController();
  let animationFrame = 0;
  /** @type {ConversationPane | undefined} */
  let pane;

  const session = new Session(client, i18n, layout, redraw);
  const inbox = layout.onlyConversation ? undefined : createInbox(session);
  const hint = h('div', { class: 'empty' }, icon('chat'), i18n.t('pickConversation'));
  const emptyPane = h('div', { class: 'conversation' }, hint);
  const columns = h('div', { class: classes({ columns: true, single: !inbox }) }, inbox?.element, emptyPane);
  const banner = h('div', { class: 'banner', role: 'status' });
  const toast = h('div', { class: 'toast', role: 'alert' });
  const element = h('div', { class: 'chat' }, banner, columns, toast);
  const popup = layout.isPopup ? createPopup(session, element) : undefined;
  session.frame.append(...(popup?.elements ?? [element]));

  keepTypingInside(session.frame);
  const backButton = new BackButton(onBack, lifetime.signal);
  const unsubscribe = client.subscribe(redraw);
  connectNotifier(session, lifetime.signal);
  redraw();
  return { session, dispose };

  function redraw() {
    if (lifetime.signal.aborted || animationFrame) return;
    animationFrame = requestAnimationFrame(draw);
  }

  function draw() {
    animationFrame = 0;
    if (session.isPaused) return;

    const restoreFocus = rememberFocus(element);
    const { selected } = session;
    if (selected?.with) selected.id ??= findLoadedDirect(session, selected.with.id)?.id;
    popup?.draw(unreadTotal(session));
    setText(banner, bannerText(session));
    setText(toast, session.toastText);
    inbox?.draw();
    if (pane?.selected !== session.selected) replacePane();
    pane?.draw();
    session.readMarkers.resume();
    restoreFocus();

    backButton.setOpenLayers(layersCoveringPhone());
    watchPeople(client, session, partnersOnScreen(session));
  }

  function replacePane() {
    const oldId = pane?.selected.id;
    const hadFocus = pane?.element.matches(':focus-within');
    pane?.dispose();

    pane = session.selected && new ConversationPane(session, session.selected);
    columns.lastElementChild?.replaceWith(pane?.element ?? emptyPane);
    columns.classList.toggle('open', !!pane);
    if (oldId && hadFocus && !pane) inbox?.focusEntry(oldId);
  }

  /** On a phone, the popup covers the page, and a conversation covers the inbox. */
  function layersCoveringPhone() {
    if (!PHONE_WIDTH.matches || !session.isExpanded) return 0;
    const popupLayers = popup ? 1 : 0;
    return inbox && pane ? popupLayers + 1 : popupLayers;
  }

  /** @param {number} remainingLayers */
  function onBack(remainingLayers) {
    if (popup && remainingLayers === 0) session.setExpanded(false);
    else session.closeConversation();
  }

  function dispose() {
    lifetime.abort();
    unsubscribe();
    cancelAnimationFrame(animationFrame);
    inbox?.dispose();
    pane?.dispose();
    session.dispose();
    watchPeople(client, session, []);
  }
}

/**
 * Returns the ids of the people whose online status the chat shows, starting with the open conversation's.
 * @param {Session} session
 */
function partnersOnScreen(session) {
  const open = session.conversation(session.selected?.id);
  const listed = session.layout.onlyConversation ? [] : session.snapshot.conversations;
  const conversations = open ? [open, ...listed] : listed;
  return conversations.flatMap((conversation) => session.partnerId(conversation) ?? []);
}

/** @param {Session} session */
function unreadTotal({ layout, selected, snapshot }) {
  return layout.onlyConversation ? unreadCountOf(snapshot, selected?.id ?? '') : snapshot.unread.total;
}

/** @param {Session} session */
function bannerText({ t, i18n, snapshot }) {
  const { state, error } = snapshot.connection;
  if (state === 'offline') return t('offlineBanner');
  if (error && TOKEN_ERRORS.includes(error.code)) return i18n.explain(error, t('signInBanner'));
  if (state === 'reconnecting') return t('reconnectingBanner');
  if (error?.code === 'NETWORK') return i18n.explain(error, t('unreachableBanner'));
  return error ? i18n.explain(error) : '';
}

/**
 * Keeps typed characters from reaching the page. To the page, a key in a shadow root's field looks like a key outside
 * any field, and would set off its keyboard shortcuts.
 * @param {HTMLElement} frame
 */
function keepTypingInside(frame) {
  for (const type of /** @type {const} */ (['keydown', 'keypress', 'keyup'])) {
    frame.addEventListener(type, (event) => {
      const isInField = event.target instanceof HTMLInputElement || event.target instanceof HTMLTextAreaElement;
      const isCharacter = event.key?.length === 1 && !event.ctrlKey && !event.metaKey;
      if (isInField && isCharacter) event.stopPropagation();
    });
  }
}

/**
 * Renews the push subscription, opens the conversation of a clicked notification, and keeps the app's icon up to date.
 * @param {Session} session
 * @param {AbortSignal} signal
 */
function connectNotifier(session, signal) {
  const { notifier, onlyConversation } = session.layout;
  if (!notifier) return;
  notifier.resume().then(session.redraw, session.redraw);

  notifier.onClick((conversationId) => {
    const isFixedToAnother = onlyConversation && session.selected?.id !== conversationId;
    if (session.isPaused || isFixedToAnother) return false;
    session.setExpanded(true);
    session.open(conversationId);
    return true;
  }, signal);

  /** @type {number | undefined} */
  let shownTotal;
  const unsubscribe = session.client.subscribe(({ unread, loaded }) => {
    if (!loaded || unread.total === shownTotal || !notifier.isOn) return;
    shownTotal = unread.total;
    notifier.setAppBadge(shownTotal);
  });
  signal.addEventListener('abort', unsubscribe);
}
