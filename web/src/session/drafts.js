// Keeps the text that the user has typed but not sent. Drafts belong to a client and not to an element, so they outlive
// an element that is mounted again.

/** @import { TidingsClient } from './client.js' */

/** @type {WeakMap<TidingsClient, Map<string, string>>} */
const draftsByClient = new WeakMap();

/**
 * Returns a client's drafts, by conversation. The caller may change the map.
 * @param {TidingsClient} client
 * @returns {Map<string, string>}
 */
export function draftsOf(client) {
  const drafts = draftsByClient.get(client) ?? new Map();
  draftsByClient.set(client, drafts);
  return drafts;
}

/**
 * Copies drafts to another client of the same user, without overwriting any that it has.
 * @param {TidingsClient} oldClient
 * @param {TidingsClient} newClient
 */
export function handOverDrafts(oldClient, newClient) {
  const drafts = draftsOf(newClient);
  for (const [key, text] of draftsOf(oldClient)) {
    if (!drafts.get(key)) drafts.set(key, text);
  }
}

/** @param {TidingsClient} client */
export const forgetDrafts = (client) => draftsOf(client).clear();
