// The frame around the views, and the choice of a view by the address's fragment.

import { fill, h, line } from '../ui/dom.js';
import { iconButton, logo } from '../ui/icons.js';
import { BASE } from './api.js';
import { auditView } from './audit.js';
import { conversationView } from './conversations/conversation.js';
import { conversationsView } from './conversations/conversations.js';
import { overviewView } from './overview/overview.js';
import { currentPlace, href } from './parts/routes.js';
import { toasts } from './parts/toast.js';
import { reportsView } from './reports/reports.js';
import { settingsView } from './settings/settings.js';
import { userView } from './users/user.js';
import { usersView } from './users/users.js';

/** @type {{name: string, title: string, all: () => Node[], one?: (id: string, seq?: number) => Node[]}[]} */
const VIEWS = [
  { name: 'overview', title: 'Overview', all: overviewView },
  { name: 'reports', title: 'Reports', all: reportsView },
  { name: 'users', title: 'Users', all: usersView, one: userView },
  { name: 'conversations', title: 'Conversations', all: conversationsView, one: conversationView },
  { name: 'settings', title: 'Settings', all: settingsView },
  { name: 'audit', title: 'Audit', all: auditView },
];

/** @param {string} operator */
export function showShell(operator) {
  const links = VIEWS.map(({ name, title }) => h('a', { href: href(name) }, title));
  const tenant = BASE.match(/\/t\/([^/]+)$/)?.[1] ?? 'default';
  const main = h('main', { class: 'stack', tabindex: -1 });
  const header = h(
    'header',
    {},
    h('div', { class: 'row brand' }, logo(28), h('div', {}, h('strong', {}, 'Tidings'), line(tenant, 'muted'))),
    h('nav', { 'aria-label': 'Views' }, ...links),
    h(
      'div',
      { class: 'row operator' },
      h('span', { class: 'grow' }, line(operator)),
      // A reload forgets the key and all that was read with it.
      iconButton('leave', 'Sign out', () => location.reload()),
    ),
  );

  const show = () => {
    if (!main.isConnected) return removeEventListener('hashchange', show);
    const { name, id, seq } = currentPlace();
    const view = VIEWS.find((it) => it.name === name) ?? VIEWS[0];
    for (const [index, link] of links.entries()) link.ariaCurrent = VIEWS[index] === view ? 'page' : null;
    for (const dialog of document.querySelectorAll('dialog')) dialog.close();
    document.title = `${view.title} · Tidings console`;
    fill(main, ...(id && view.one ? view.one(id, seq) : view.all()));
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  };
  fill(document.body, h('div', { class: 'console' }, header, main), toasts);
  addEventListener('hashchange', show);
  show();
}
