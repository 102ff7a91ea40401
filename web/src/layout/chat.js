// One user's inbox and thread. Any change redraws both, at most once a frame.

import { TOKEN_ERRORS } from '../../../clients/js/src/errors.js';
import { unreadIn } from '../../../clients/js/src/state/store.js';
import { BackButton } from './back-button.js';
import { inbox } from '../inbox/inbox.js';
import { launcher } from './launcher.js';
import { heldDirect } from '../session/find.js';
import { watchPeople } from '../session/presence.js';
import { Session } from '../session/session.js';
import { thread } from '../conversation/conversation.js';
import { classes, h, setText } from '../ui/dom.js';
import { holdFocus } from '../ui/focus.js';
import { icon } from '../ui/icons.js';
/** @import { TidingsClient } from '../session/client.js' */
/** @import { Layout } from '../session/session.js' */
/** @import { Words } from '../text/i18n.js' */

const PHONE = matchMedia('(width < 600px)');

/**
 * @param {TidingsClient} client
 * @param {Words} words
 * @param {Layout} layout
 */
export function chat(client, words, layout) {
  let frame = 0;
  const life = new AbortController();
  const redraw = () => void (life.signal.aborted || (frame ||= requestAnimationFrame(draw)));
  const session = new Session(client, words, layout, redraw);
  const list = layout.only ? undefined : inbox(session);
  const blank = h('div', { class: 'thread' }, h('div', { class: 'empty' }, icon('chat'), words.t('pickConversation')));
  const columns = h('div', { class: classes({ columns: true, single: !list }) }, list?.element, blank);
  const banner = h('div', { class: 'banner', role: 'status' });
  const toast = h('div', { class: 'toast', role: 'alert' });
  const element = h('div', { class: 'chat' }, banner, columns, toast);
  const popup = layout.isPopup ? launcher(session, element) : undefined;
  session.frame.append(...(popup?.elements ?? [element]));
  keepTypingInside(session.frame);
  const backButton = new BackButton(
    (layers) => (popup && layers === 0 ? session.expand(false) : session.close()),
    life.signal,
  );
  /** @type {ReturnType<typeof thread> | undefined} */
  let shown;

  function draw() {
    frame = 0;
    if (session.isPaused) return;
    const restoreFocus = holdFocus(element);
    const { place } = session;
    if (place?.with) place.id ??= heldDirect(session, place.with.id)?.id;
    popup?.draw(unreadTotal(session));
    setText(banner, bannerText(session));
    setText(toast, session.toast);
    list?.draw();
    if (shown?.place !== session.place) changeThread();
    shown?.draw();
    restoreFocus();
    const layers = +!!popup + +!!(list && shown);
    backButton.set(PHONE.matches && session.isExpanded ? layers : 0);
    const open = session.conversation(session.place?.id);
    const listed = [...(open ? [open] : []), ...(list ? session.snapshot.conversations : [])];
    watchPeople(
      client,
      session,
      listed.flatMap((it) => session.partner(it) ?? []),
    );
  }

  function changeThread() {
    const left = shown;
    const hadFocus = left?.element.matches(':focus-within');
    left?.dispose();
    shown = session.place && thread(session, session.place);
    columns.lastElementChild?.replaceWith(shown?.element ?? blank);
    columns.classList.toggle('open', !!shown);
    if (left?.place.id && hadFocus && !shown) list?.focus(left.place.id);
  }

  const unsubscribe = client.subscribe(redraw);
  followNotifications(session, life.signal);
  redraw();

  function dispose() {
    life.abort();
    unsubscribe();
    cancelAnimationFrame(frame);
    list?.dispose();
    shown?.dispose();
    session.dispose();
    watchPeople(client, session, []);
  }

  return { session, dispose };
}

/** @param {Session} session */
function unreadTotal({ layout, place, snapshot }) {
  return layout.only ? unreadIn(snapshot, place?.id ?? '') : snapshot.unread.total;
}

/** @param {Session} session */
function bannerText({ t, words, snapshot: { connection } }) {
  const { state, error } = connection;
  if (state === 'offline') return t('offlineBanner');
  if (error && TOKEN_ERRORS.includes(error.code)) return words.explain(error, t('signInBanner'));
  if (state === 'reconnecting') return t('reconnectingBanner');
  if (error?.code === 'NETWORK') return words.explain(error, t('unreachableBanner'));
  return error ? words.explain(error) : '';
}

/**
 * To the page, a key in a shadow root's field looks like one outside any field, and would set off its shortcuts.
 * @param {HTMLElement} frame
 */
function keepTypingInside(frame) {
  for (const type of /** @type {const} */ (['keydown', 'keypress', 'keyup'])) {
    frame.addEventListener(type, (event) => {
      const isField = event.target instanceof HTMLInputElement || event.target instanceof HTMLTextAreaElement;
      if (isField && event.key?.length === 1 && !event.ctrlKey && !event.metaKey) event.stopPropagation();
    });
  }
}

/**
 * @param {Session} session
 * @param {AbortSignal} signal
 */
function followNotifications(session, signal) {
  const { notifier, only } = session.layout;
  if (!notifier) return;
  notifier.resume().then(session.redraw, session.redraw);
  notifier.onClick((id) => {
    if (session.isPaused || (only && session.place?.id !== id)) return false;
    session.expand(true);
    session.open(id);
    return true;
  }, signal);
  let known = -1;
  const unsubscribe = session.client.subscribe(({ unread: { total }, loaded }) => {
    if (loaded && total !== known && notifier.isOn) notifier.showTotal((known = total));
  });
  signal.addEventListener('abort', unsubscribe);
}
