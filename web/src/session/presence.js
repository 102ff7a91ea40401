// Decides whose online status a client watches. A client watches one limited set of people, so the elements that share
// the client get equal shares of that set.

/** @import { TidingsClient } from './client.js' */

const MAX_WATCHED_PEOPLE = 200;

/** @type {WeakMap<TidingsClient, Map<object, string[]>>} Holds the user ids that each watcher has asked for. */
const requestsByClient = new WeakMap();

/**
 * Replaces one watcher's request. An empty list withdraws it.
 * @param {TidingsClient} client
 * @param {object} watcher Is any object that stands for the caller.
 * @param {string[]} userIds Lists the most important people first.
 */
export function watchPeople(client, watcher, userIds) {
  const requests = requestsByClient.get(client) ?? new Map();
  requestsByClient.set(client, requests);
  if (userIds.length === 0 && !requests.has(watcher)) return;

  if (userIds.length > 0) requests.set(watcher, [...new Set(userIds)]);
  else requests.delete(watcher);

  const share = MAX_WATCHED_PEOPLE / requests.size;
  const watched = [...requests.values()].flatMap((ids) => ids.slice(0, share));
  client.watchPresence(watched.slice(0, MAX_WATCHED_PEOPLE));
}
