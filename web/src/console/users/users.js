// The console's Users view. It searches the tenant's users, or lists those who are banned, and each row leads to that
// user's page.

import { avatar } from '../../ui/avatar.js';
import { h, line } from '../../ui/dom.js';
import { pageFetcher } from '../api.js';
import { factList, listItem, viewHeader } from '../parts/blocks.js';
import { pagedList } from '../parts/list.js';
import { routeHref } from '../parts/routes.js';
import { createSearchPanel } from '../parts/search-panel.js';
import { nameAndId, nameOf, userLink } from '../parts/user-names.js';
import { banFacts } from './user.js';
/** @import { User } from '../../session/client.js' */
/** @import { Ban } from '../types.js' */

const PAGE_SIZE = 20;

/** @param {User} user */
function userRow(user) {
  const { id, email } = user;
  const text = h('div', { class: 'grow' }, h('strong', {}, ...nameAndId(user)), email && line(email, 'muted'));
  const picture = avatar({ id, name: nameOf(user) });
  return h('li', {}, h('a', { class: 'row row-link', href: routeHref('users', id) }, picture, text));
}

/** @param {Ban} ban */
const banRow = (ban) => listItem(h('p', {}, userLink(ban.userId)), factList(banFacts(ban)));

const searchPanel = createSearchPanel('Find a user', [
  {
    name: 'Everyone',
    hint: 'The start of an id, name, username or email',
    results: (q) =>
      pagedList(pageFetcher('/users', { q, limit: PAGE_SIZE }), userRow, { empty: 'No one was found.' }).element,
  },
  {
    name: 'Banned',
    results: () =>
      pagedList(pageFetcher('/bans', { limit: PAGE_SIZE }), banRow, { empty: 'No one is banned.' }).element,
  },
]);

export const usersView = () => [viewHeader('Users'), searchPanel()];
