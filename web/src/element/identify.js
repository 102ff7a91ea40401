// Finds out which user an element's credentials belong to, so that the element can tell whether an open connection is
// that user's. Only the hub can say whose a token is, because the token's `sub` claim need not be the user's id.

import { readToken } from './credentials.js';
import { openHttp } from './hub-http.js';
/** @import { Connection } from './connection.js' */
/** @import { Credentials } from './credentials.js' */

/**
 * Gets a token and returns its user's id, once that id can be compared with the users of the candidates.
 * @param {Credentials} credentials
 * @param {Connection[]} candidates Lists the connections that the token's user may have already.
 * @param {AbortSignal} signal
 * @returns {Promise<string>}
 */
export async function identify(credentials, candidates, signal) {
  const token = await readToken(credentials);
  signal.throwIfAborted();

  const recognizedId = candidates.find((connection) => connection.recognizes(token))?.userId;
  if (recognizedId !== undefined) return recognizedId;

  const { http, close } = openHttp(credentials.tenant, { token });
  signal.addEventListener('abort', close);
  const userId = await http.fetchUserId(token);
  if (candidates.some((connection) => connection.userId === userId)) return userId;

  const unidentified = candidates.filter((connection) => connection.userId === undefined);
  for (const connection of unidentified) {
    // The client may be waiting to try again, since its source had no token before this user signed in.
    connection.client.wake();
    await connection.identified;
  }
  return userId;
}
