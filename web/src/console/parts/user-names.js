// Shows users by name in the console. Users choose their own names and could pose as someone else, so a link always
// shows the id too. Where only an id is known, the name is fetched and filled in a moment later.

import { fill, h } from '../../ui/dom.js';
import { get } from '../api.js';
import { routeHref } from './routes.js';
/** @import { User } from '../../session/client.js' */

/** This many ids keep a request's URL under a proxy's usual 8 KB, even with the longest ids. */
const IDS_PER_REQUEST = 10;
const MAX_NAME_CHARACTERS = 50;

/** @type {Map<string, HTMLElement[]>} Maps each user's id to the links that still lack their name. */
const linksAwaitingName = new Map();

/**
 * Drops the marks that override the text's direction. They can break out of a `bdi`, and turn the id beside it around.
 * @param {string | null} name
 */
const sanitize = (name) => name?.replace(/[\u202a-\u202e\u2066-\u2069]/g, '').trim();

/** @param {User} user */
export const nameOf = ({ id, displayName, username }) => sanitize(displayName) || sanitize(username) || id;

/** @param {string} name */
function shortened(name) {
  const characters = [...name];
  return characters.length > MAX_NAME_CHARACTERS ? `${characters.slice(0, MAX_NAME_CHARACTERS).join('')}…` : name;
}

/**
 * Returns the user's name followed by their id, or only the id if they have no other name.
 * @param {User} user
 */
export function nameAndId(user) {
  const name = nameOf(user);
  if (name === user.id) return [h('bdi', {}, name)];
  return [h('bdi', {}, shortened(name)), ' ', h('bdi', { class: 'id' }, user.id)];
}

/** @param {User | string} user If this is only an id, the link gets its name a moment later. */
export function userLink(user) {
  const id = typeof user === 'string' ? user : user.id;
  const link = h('a', { class: 'person', href: routeHref('users', id) }, h('bdi', {}, id));
  if (typeof user !== 'string') return fill(link, ...nameAndId(user));

  // All the links of one rendering share their requests.
  if (linksAwaitingName.size === 0) queueMicrotask(fillInNames);
  const links = linksAwaitingName.get(id) ?? [];
  links.push(link);
  linksAwaitingName.set(id, links);
  return link;
}

async function fillInNames() {
  const linksById = new Map(linksAwaitingName);
  linksAwaitingName.clear();

  const remainingIds = [...linksById.keys()];
  while (remainingIds.length > 0) {
    const ids = remainingIds.splice(0, IDS_PER_REQUEST);
    // If this fails, the ids still say who is meant.
    const page = await get('/users', { ids }).catch(() => ({ items: [] }));
    for (const user of page.items) {
      for (const link of linksById.get(user.id) ?? []) fill(link, ...nameAndId(user));
    }
  }
}
