import { showBlocks, startConversation } from '../dialogs/people.js';
import { browseGroups } from '../dialogs/public-groups.js';
import { avatar } from '../ui/avatar.js';
import { arrowKeys, classes, h, line } from '../ui/dom.js';
import { icon, iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
import { openMenu } from '../ui/menu.js';
import { segments } from '../ui/segments.js';
import { badge } from './badge.js';
import { Listing } from './tab.js';
import { notifySwitch } from './notify-switch.js';
import { Search } from './search.js';
/** @import { Session } from '../session/session.js' */

const TABS = /** @type {const} */ (['inbox', 'unread', 'archived']);

/** @param {Session} session */
export function inbox(session) {
  const { t } = session;
  const { signOut, isPopup } = session.layout;
  let listing = new Listing(session, 'inbox');
  const search = new Search(session);
  const stopListening = session.client.onEvent((event) => search.hear(event));
  const query = h('input', {
    type: 'search',
    class: 'grow',
    dir: 'auto',
    placeholder: t('search'),
    'aria-label': t('search'),
    maxlength: 200,
  });
  query.addEventListener('input', () => search.ask(query.value.trim()));
  const tabs = segments(
    t('show'),
    TABS.map((name) => [name, t(name)]),
    (name) => {
      listing.dispose();
      listing = new Listing(session, name);
      session.redraw();
    },
  );
  const account = h('div', { class: 'grow' });
  const entries = h('ul', { class: 'entries', 'aria-label': t('conversations') });
  const [showAccount, showEntries] = [keyed(account), keyed(entries)];
  /** @param {HTMLElement} button */
  const openAccountMenu = (button) =>
    openMenu(button, [
      !session.isGuest && { label: t('publicGroups'), icon: 'people', run: () => browseGroups(session) },
      { label: t('blockedPeople'), icon: 'block', run: () => showBlocks(session) },
      signOut && { label: t('signOut'), icon: 'leave', run: () => session.attempt(signOut()) },
    ]);
  const start = iconButton('plus', t('newConversation'), () => startConversation(session));
  const menu = iconButton('more', t('account'), openAccountMenu);
  const close = isPopup && iconButton('close', t('close'), () => session.expand(false));
  const header = h('header', { class: 'bar' }, account, start, menu, close);
  const searchBox = h('label', { class: 'search row' }, icon('search'), query);
  const notify = notifySwitch(session);
  const element = h(
    'nav',
    { class: 'inbox', 'aria-label': t('inbox') },
    header,
    searchBox,
    tabs,
    entries,
    notify?.element,
  );
  arrowKeys(element, 'input, .entry');

  function draw() {
    showAccount([accountItem(session)]);
    start.hidden = session.isGuest;
    tabs.hidden = search.isActive;
    showEntries(search.isActive ? search.items() : listing.items());
    notify?.draw();
  }

  /** @param {string} id */
  const focus = (id) =>
    (entries.querySelector(`[data-key="${CSS.escape(id)}"]`)?.querySelector('button') ?? menu).focus();

  function dispose() {
    stopListening();
    listing.dispose();
  }

  return { element, draw, focus, dispose };
}

/** @param {Session} session */
function accountItem(session) {
  const { t } = session;
  const { me, connection, unread } = session.snapshot;
  const face = me && !session.isGuest ? session.person(me.id) : { id: '', name: t('chat') };
  const state = t(connection.transport === 'polling' ? 'polling' : connection.state);
  return item('account', { face, state, total: unread.total }, ({ total }) => {
    const name = h('h1', { class: 'row' }, line(face.name), total > 0 && badge(session.words, total));
    const link = h('small', { class: classes({ connection: true, up: connection.state === 'online' }) }, state);
    return h('div', { class: 'row' }, avatar(face), h('div', { class: 'grow' }, name, link));
  });
}
