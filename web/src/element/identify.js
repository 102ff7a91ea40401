import { readToken } from './credentials.js';
import { httpFor } from './hub-http.js';
/** @import { Connection } from './connection.js' */
/** @import { Credentials } from './credentials.js' */

/**
 * Gets a token, and finds out whose it is.
 * @param {Credentials} credentials
 * @param {Connection[]} candidates The connections that the token's user may have already.
 * @param {AbortSignal} signal
 * @returns {Promise<string>} The user's id, once it can be compared with the candidates' users.
 */
export async function identify(credentials, candidates, signal) {
  const token = await readToken(credentials);
  signal.throwIfAborted();
  const recognized = candidates.find((connection) => connection.recognizes(token))?.userId;
  if (recognized !== undefined) return recognized;
  const { http, close } = httpFor(credentials.tenant, { token });
  signal.addEventListener('abort', close);
  const userId = await http.userOf(token);
  if (candidates.some((connection) => connection.userId === userId)) return userId;
  for (const connection of candidates.filter((it) => it.userId === undefined)) {
    // It may be waiting to try again, since its source had no token before this user signed in.
    connection.client.wake();
    await connection.identified;
  }
  return userId;
}
