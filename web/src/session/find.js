// Finds a message or a conversation that may not be loaded. The client's store holds only a part of each list, so these
// functions page through the hub's list when that part cannot give the answer.

/** @import { Message } from './client.js' */
/** @import { Session } from './session.js' */

const MESSAGES_PER_PAGE = 200;
/** The search for a message gives up after this many pages. */
const MAX_MESSAGE_PAGES = 10;

/**
 * Returns the newest message of a conversation that matches, if there is one among the recent ones.
 * @param {Session} session
 * @param {string} conversationId
 * @param {(message: Message) => unknown} matches
 */
export async function findLastMessage({ client, snapshot }, conversationId, matches) {
  const loaded = snapshot.timelines.get(conversationId);
  const loadedMatch = loaded?.hasNewer ? undefined : loaded?.messages.findLast(matches);
  if (loadedMatch) return loadedMatch;

  /** @type {string | null | undefined} */
  let pageToken;
  for (let pages = 0; pages < MAX_MESSAGE_PAGES && pageToken !== null; pages++) {
    const page = await client.listMessages(conversationId, { limit: MESSAGES_PER_PAGE, pageToken });
    const match = page.items.find(matches);
    if (match) return match;
    pageToken = page.nextPageToken;
  }
  return undefined;
}

/**
 * Returns the direct conversation with a user that has no context (such as an order), if the store holds it.
 * @param {Session} session
 * @param {string} userId
 */
export function findLoadedDirect(session, userId) {
  const { conversations } = session.snapshot;
  return conversations.find((conversation) => !conversation.context && session.partnerId(conversation) === userId);
}

/**
 * Brings the conversation that `findLoadedDirect` looks for into the store, if the hub has one.
 * @param {Session} session
 * @param {string} userId
 */
export async function loadDirect(session, userId) {
  const filter = /** @type {const} */ ({ memberId: userId, state: 'all', limit: 100 });
  /** @type {string | null | undefined} */
  let pageToken;
  while (session.snapshot.hasMoreConversations && pageToken !== null && !findLoadedDirect(session, userId)) {
    const page = await session.client.listConversations({ ...filter, pageToken });
    pageToken = page.nextPageToken;
  }
}
