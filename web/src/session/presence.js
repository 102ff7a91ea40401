/** @import { TidingsClient } from './client.js' */

const WATCHED_PEOPLE = 200;

/** @type {WeakMap<TidingsClient, Map<object, string[]>>} */
const wishes = new WeakMap();

/**
 * A client watches one set of people, which the elements that share it split evenly.
 * @param {TidingsClient} client
 * @param {object} watcher
 * @param {string[]} userIds The most wanted first.
 */
export function watchPeople(client, watcher, userIds) {
  const all = wishes.get(client) ?? new Map();
  wishes.set(client, all);
  if (userIds.length > 0) all.set(watcher, [...new Set(userIds)]);
  else if (!all.delete(watcher)) return;
  client.watchPresence(
    [...all.values()].flatMap((ids) => ids.slice(0, WATCHED_PEOPLE / all.size)).slice(0, WATCHED_PEOPLE),
  );
}
