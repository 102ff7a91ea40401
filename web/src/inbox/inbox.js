// Builds the inbox pane: a header with the user's account, a search field, three tabs, and the list. The list shows
// search results while the field has text, and otherwise the conversations of the chosen tab.

import { openBlockedPeople, openNewConversation } from '../dialogs/people.js';
import { openPublicGroups } from '../dialogs/public-groups.js';
import { avatar } from '../ui/avatar.js';
import { classes, enableArrowKeys, h, line } from '../ui/dom.js';
import { icon, iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
import { openMenu } from '../ui/menu.js';
import { segments } from '../ui/segments.js';
import { badge } from './badge.js';
import { createNotifySwitch } from './notify-switch.js';
import { Search } from './search.js';
import { InboxTab } from './tab.js';
/** @import { Session } from '../session/session.js' */

const TAB_NAMES = /** @type {const} */ (['inbox', 'unread', 'archived']);

/** @param {Session} session */
export function createInbox(session) {
  const { t } = session;
  let tab = new InboxTab(session, 'inbox');
  const search = new Search(session);
  const stopListening = session.client.onEvent((event) => search.onEvent(event));

  const account = h('div', { class: 'grow' });
  const showAccount = keyed(account);
  const newButton = iconButton('plus', t('newConversation'), () => openNewConversation(session));
  const menuButton = iconButton('more', t('account'), (button) => openAccountMenu(session, button));
  const closeButton = session.layout.isPopup && iconButton('close', t('close'), () => session.setExpanded(false));
  const header = h('header', { class: 'bar' }, account, newButton, menuButton, closeButton);

  const tabBar = segments(
    t('show'),
    TAB_NAMES.map((name) => [name, t(name)]),
    switchTab,
  );
  const list = h('ul', { class: 'entries', 'aria-label': t('conversations') });
  const showEntries = keyed(list);
  const notifySwitch = createNotifySwitch(session);
  const parts = [header, searchField(session, search), tabBar, list, notifySwitch?.element];
  const element = h('nav', { class: 'inbox', 'aria-label': t('inbox') }, ...parts);
  enableArrowKeys(element, 'input, .entry');

  /** @param {(typeof TAB_NAMES)[number]} name */
  function switchTab(name) {
    tab.dispose();
    tab = new InboxTab(session, name);
    session.redraw();
  }

  function draw() {
    showAccount([accountItem(session)]);
    newButton.hidden = session.isGuest;
    tabBar.hidden = search.isActive;
    showEntries(search.isActive ? search.items() : tab.items());
    notifySwitch?.draw();
  }

  /**
   * Focuses a conversation's row, or the account menu if the conversation is not listed.
   * @param {string} conversationId
   */
  function focusEntry(conversationId) {
    const row = list.querySelector(`[data-key="${CSS.escape(conversationId)}"]`);
    const button = row?.querySelector('button') ?? menuButton;
    button.focus();
  }

  function dispose() {
    stopListening();
    tab.dispose();
  }

  return { element, draw, focusEntry, dispose };
}

/**
 * @param {Session} session
 * @param {Search} search
 */
function searchField({ t }, search) {
  const input = h('input', {
    type: 'search',
    class: 'grow',
    dir: 'auto',
    placeholder: t('search'),
    'aria-label': t('search'),
    maxlength: 200,
  });
  input.addEventListener('input', () => search.setQuery(input.value.trim()));
  return h('label', { class: 'search row' }, icon('search'), input);
}

/**
 * @param {Session} session
 * @param {HTMLElement} button
 */
function openAccountMenu(session, button) {
  const { t } = session;
  const { signOut } = session.layout;
  openMenu(button, [
    !session.isGuest && { label: t('publicGroups'), icon: 'people', run: () => openPublicGroups(session) },
    { label: t('blockedPeople'), icon: 'block', run: () => openBlockedPeople(session) },
    signOut && { label: t('signOut'), icon: 'leave', run: () => session.toastOnError(signOut()) },
  ]);
}

/**
 * Describes the user's avatar and name, with the unread total and the state of the connection.
 * @param {Session} session
 */
function accountItem(session) {
  const { t } = session;
  const { me, connection, unread } = session.snapshot;
  const profile = me && !session.isGuest ? session.profileById(me.id) : { id: '', name: t('chat') };
  const stateText = t(connection.transport === 'polling' ? 'polling' : connection.state);

  return item('account', { profile, stateText, total: unread.total }, ({ total }) => {
    const name = h('h1', { class: 'row' }, line(profile.name), total > 0 && badge(session.i18n, total));
    const state = h('small', { class: classes({ connection: true, up: connection.state === 'online' }) }, stateText);
    return h('div', { class: 'row' }, avatar(profile), h('div', { class: 'grow' }, name, state));
  });
}
