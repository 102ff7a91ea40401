import { avatar } from '../../ui/avatar.js';
import { h, line } from '../../ui/dom.js';
import { pages } from '../api.js';
import { facts, record, title } from '../parts/blocks.js';
import { finder } from '../parts/search-panel.js';
import { pagedList } from '../parts/list.js';
import { nameAndId, nameOf, userLink } from '../parts/user-names.js';
import { href } from '../parts/routes.js';
import { banFacts } from './user.js';
/** @import { User } from '../../session/client.js' */
/** @import { Ban } from '../types.js' */

/** @param {User} user */
function userRow(user) {
  const { id, email } = user;
  const text = h('div', { class: 'grow' }, h('strong', {}, ...nameAndId(user)), email && line(email, 'muted'));
  return h('li', {}, h('a', { class: 'row whole', href: href('users', id) }, avatar({ id, name: nameOf(user) }), text));
}

/** @param {Ban} ban */
const banRow = (ban) => record(h('p', {}, userLink(ban.userId)), facts(banFacts(ban)));

const search = finder('Find a user', [
  {
    name: 'Everyone',
    hint: 'The start of an id, name, username or email',
    results: (q) => pagedList(pages('/users', { q, limit: 20 }), userRow, { empty: 'No one was found.' }).element,
  },
  {
    name: 'Banned',
    results: () => pagedList(pages('/bans', { limit: 20 }), banRow, { empty: 'No one is banned.' }).element,
  },
]);

export const usersView = () => [title('Users'), search()];
