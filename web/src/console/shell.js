// The frame of the console once an operator has signed in: the navigation, and the view that the URL's fragment names.
// A view is a function that returns its elements, and it is built anew at each navigation.

import { fill, h, line } from '../ui/dom.js';
import { iconButton, logo } from '../ui/icons.js';
import { BASE } from './api.js';
import { auditView } from './audit.js';
import { conversationView } from './conversations/conversation.js';
import { conversationsView } from './conversations/conversations.js';
import { overviewView } from './overview/overview.js';
import { currentRoute, routeHref } from './parts/routes.js';
import { toasts } from './parts/toast.js';
import { reportsView } from './reports/reports.js';
import { settingsView } from './settings/settings.js';
import { userView } from './users/user.js';
import { usersView } from './users/users.js';

/**
 * @typedef {object} View
 * @property {string} name This is the view's name in the fragment.
 * @property {string} title
 * @property {() => Node[]} render
 * @property {(id: string, seq?: number) => Node[]} [renderItem] This is used instead if the fragment has an id.
 */

/** @type {View[]} The first view is the default. */
const VIEWS = [
  { name: 'overview', title: 'Overview', render: overviewView },
  { name: 'reports', title: 'Reports', render: reportsView },
  { name: 'users', title: 'Users', render: usersView, renderItem: userView },
  { name: 'conversations', title: 'Conversations', render: conversationsView, renderItem: conversationView },
  { name: 'settings', title: 'Settings', render: settingsView },
  { name: 'audit', title: 'Audit', render: auditView },
];

/**
 * @param {HTMLElement[]} links
 * @param {string} operator
 */
function navigationHeader(links, operator) {
  const tenant = BASE.match(/\/t\/([^/]+)$/)?.[1] ?? 'default';
  const brand = h('div', {}, h('strong', {}, 'Tidings'), line(tenant, 'muted'));
  // A reload forgets the key and all that was read with it.
  const signOut = iconButton('leave', 'Sign out', () => location.reload());
  return h(
    'header',
    {},
    h('div', { class: 'row brand' }, logo(28), brand),
    h('nav', { 'aria-label': 'Views' }, ...links),
    h('div', { class: 'row operator' }, h('span', { class: 'grow' }, line(operator)), signOut),
  );
}

/** @param {string} operator */
export function showShell(operator) {
  const links = VIEWS.map(({ name, title }) => h('a', { href: routeHref(name) }, title));
  const main = h('main', { class: 'stack', tabindex: -1 });

  function showCurrentView() {
    if (!main.isConnected) {
      // The sign-in form has replaced this shell.
      removeEventListener('hashchange', showCurrentView);
      return;
    }

    const { name, id, seq } = currentRoute();
    const view = VIEWS.find((candidate) => candidate.name === name) ?? VIEWS[0];
    for (const [index, link] of links.entries()) link.ariaCurrent = VIEWS[index] === view ? 'page' : null;
    for (const dialog of document.querySelectorAll('dialog')) dialog.close();
    document.title = `${view.title} · Tidings console`;

    const content = id && view.renderItem ? view.renderItem(id, seq) : view.render();
    fill(main, ...content);
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  }

  fill(document.body, h('div', { class: 'console' }, navigationHeader(links, operator), main), toasts);
  addEventListener('hashchange', showCurrentView);
  showCurrentView();
}
