// The store holds parts of lists. These ask the hub where that part cannot tell.

/** @import { Message } from './client.js' */
/** @import { Session } from './session.js' */

const PAGES_BACK = 10;

/**
 * @param {Session} session
 * @param {string} id
 * @param {(message: Message) => unknown} matches
 */
export async function lastMessageThat({ client, snapshot }, id, matches) {
  const stretch = snapshot.timelines.get(id);
  let found = stretch?.hasNewer ? undefined : stretch?.messages.findLast(matches);
  /** @type {string | null | undefined} */
  let pageToken;
  for (let pages = 0; !found && pageToken !== null && pages < PAGES_BACK; pages++) {
    const page = await client.listMessages(id, { limit: 200, pageToken });
    [found, pageToken] = [page.items.find(matches), page.nextPageToken];
  }
  return found;
}

/**
 * The direct conversation with someone that is about nothing in particular.
 * @param {Session} session
 * @param {string} userId
 */
export const heldDirect = (session, userId) =>
  session.snapshot.conversations.find((it) => !it.context && session.partner(it) === userId);

/**
 * Brings that conversation into the store, if there is one.
 * @param {Session} session
 * @param {string} userId
 */
export async function fetchDirect(session, userId) {
  const filter = /** @type {const} */ ({ memberId: userId, state: 'all', limit: 100 });
  /** @type {string | null | undefined} */
  let pageToken;
  while (session.snapshot.hasMoreConversations && pageToken !== null && !heldDirect(session, userId)) {
    pageToken = (await session.client.listConversations({ ...filter, pageToken })).nextPageToken;
  }
}
