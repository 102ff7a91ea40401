import { fill, h } from '../../ui/dom.js';
import { get } from '../api.js';
import { href } from './routes.js';
/** @import { User } from '../../session/client.js' */

/** Keeps the address under a proxy's usual 8 KB, even with the longest ids. */
const BATCH = 10;
const NAME_CHARACTERS = 50;

/** @type {Map<string, HTMLElement[]>} The links that wait for a name, by user. */
const unnamed = new Map();

/**
 * Drops the marks that override a direction: they can break out of a `bdi`, and turn the id beside it around.
 * @param {string | null} name
 */
const tidy = (name) => name?.replace(/[\u202a-\u202e\u2066-\u2069]/g, '').trim();

/** @param {User} user */
export const nameOf = ({ id, displayName, username }) => tidy(displayName) || tidy(username) || id;

/** @param {string} name */
function shortened(name) {
  const characters = [...name];
  return characters.length > NAME_CHARACTERS ? `${characters.slice(0, NAME_CHARACTERS).join('')}…` : name;
}

/**
 * Users choose their own names, so the id always stands beside one.
 * @param {User} user
 */
export function nameAndId(user) {
  const name = nameOf(user);
  if (name === user.id) return [h('bdi', {}, name)];
  return [h('bdi', {}, shortened(name)), ' ', h('bdi', { class: 'id' }, user.id)];
}

/** @param {User | string} user An id gets its name a moment later. */
export function userLink(user) {
  const id = typeof user === 'string' ? user : user.id;
  const link = h('a', { class: 'person', href: href('users', id) }, h('bdi', {}, id));
  if (typeof user !== 'string') return fill(link, ...nameAndId(user));
  if (unnamed.size === 0) queueMicrotask(fetchNames);
  unnamed.set(id, [...(unnamed.get(id) ?? []), link]);
  return link;
}

async function fetchNames() {
  const links = new Map(unnamed);
  unnamed.clear();
  for (const ids = [...links.keys()]; ids.length > 0;) {
    // If this fails, the ids still say who is meant.
    const page = await get('/users', { ids: ids.splice(0, BATCH) }).catch(() => ({ items: [] }));
    for (const user of page.items) for (const link of links.get(user.id) ?? []) fill(link, ...nameAndId(user));
  }
}
