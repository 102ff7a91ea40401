import { showBlocks, startConversation } from '../people.js';
import { avatar } from '../ui/avatar.js';
import { arrowKeys, classes, h, line } from '../ui/dom.js';
import { icon, iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
import { openMenu } from '../ui/menu.js';
import { segments } from '../ui/segments.js';
import { badge, conversationEntry, moreButton, note } from './entries.js';
import { Search } from './search.js';
/** @import { ConnectionState, Me } from '../client.js' */
/** @import { Session } from '../session.js' */

/** @type {Record<string, {label: string, empty: string, keeps: (me: Me) => boolean}>} */
const VIEWS = {
  active: { label: 'Inbox', empty: 'No conversations yet.', keeps: (me) => me.state === 'active' },
  unread: { label: 'Unread', empty: 'You have read everything.', keeps: (me) => me.unreadCount > 0 },
  archived: { label: 'Archived', empty: 'Nothing is archived.', keeps: (me) => me.state === 'archived' },
};

/** @type {Record<ConnectionState['state'], string>} */
const STATES = {
  connecting: 'Connecting…',
  online: 'Live',
  reconnecting: 'Reconnecting…',
  offline: 'Offline',
  closed: 'Disconnected',
};

/**
 * @param {Session} session
 * @param {() => void} [signOut]
 */
export function inbox(session, signOut) {
  let view = VIEWS.active;
  const search = new Search(session);
  const query = h('input', {
    type: 'search',
    class: 'grow',
    dir: 'auto',
    placeholder: 'Search',
    'aria-label': 'Search',
    maxlength: 200,
  });
  query.addEventListener('input', () => search.ask(query.value.trim()));
  const tabs = segments(
    'Show',
    Object.entries(VIEWS).map(([name, { label }]) => [name, label]),
    (name) => {
      view = VIEWS[name];
      session.redraw();
    },
  );
  const account = h('div', { class: 'grow' });
  const entries = h('ul', { class: 'entries', 'aria-label': 'Conversations' });
  const [showAccount, showEntries] = [keyed(account), keyed(entries)];
  /** @param {HTMLElement} button */
  const openAccountMenu = (button) =>
    openMenu(button, [
      { label: 'Blocked people', icon: 'block', run: () => showBlocks(session) },
      signOut && { label: 'Sign out', icon: 'leave', run: signOut },
    ]);
  const start = iconButton('plus', 'New conversation', () => startConversation(session));
  const header = h('header', { class: 'bar' }, account, start, iconButton('more', 'Account', openAccountMenu));
  const searchBox = h('label', { class: 'search row' }, icon('search'), query);
  const element = h('nav', { class: 'inbox', 'aria-label': 'Inbox' }, header, searchBox, tabs, entries);
  arrowKeys(element, 'input, .entry');

  function listing() {
    const { conversations, loaded, hasMoreConversations } = session.snapshot;
    if (!loaded) return [note('Loading…')];
    const kept = conversations
      .filter(({ me }) => view.keeps(me))
      .sort((one, other) => +other.me.pinned - +one.me.pinned);
    const items = kept.map((conversation) => conversationEntry(session, conversation));
    if (hasMoreConversations) items.push(moreButton(() => session.attempt(session.client.loadMoreConversations())));
    return items.length > 0 ? items : [note(view.empty)];
  }

  function draw() {
    showAccount([accountItem(session)]);
    tabs.hidden = search.isActive;
    showEntries(search.isActive ? search.items() : listing());
  }

  /** @param {string} id */
  const focus = (id) => (entries.querySelector(`[data-key="${id}"]`)?.querySelector('button') ?? start).focus();

  return { element, draw, focus };
}

/** @param {Session} session */
function accountItem(session) {
  const { me, connection, unread } = session.snapshot;
  if (me) session.learn([me]);
  const face = me ? session.person(me.id) : { id: '', name: 'Tidings' };
  const state = connection.transport === 'polling' ? 'Live, by polling' : STATES[connection.state];
  return item('account', { face, state, total: unread.total }, ({ total }) => {
    const name = h('h1', { class: 'row' }, line(face.name), total > 0 && badge(total));
    const link = h('small', { class: classes({ connection: true, up: connection.state === 'online' }) }, state);
    return h('div', { class: 'row' }, avatar(face), h('div', { class: 'grow' }, name, link));
  });
}
