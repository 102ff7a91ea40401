// The page's connections. Elements share one if they have the same source of tokens and are known to have one user.

import { Connection } from './connection.js';
import { asksForTokens, guestDeviceId } from './credentials.js';
import { wasSignedOut } from './sign-out-log.js';
import { setListening } from './other-tabs.js';
/** @import { Credentials } from './credentials.js' */
/** @import { Holder } from './binding.js' */

/** @type {Set<Connection>} The open ones. */
export const connections = new Set();
/** @type {Set<() => void>} Told when a connection is made, learns its user, is hidden or ends. */
export const watchers = new Set();

export function tellWatchers() {
  for (const tell of watchers) tell();
}

/** The first connection that an element shows. */
export const anyConnection = () =>
  [...connections].find(({ holders }) => [...holders.keys()].some((holder) => holder.client));

/**
 * The open connections with this source, the one with the newest first token first.
 * @param {Credentials} credentials
 */
export const connectionsOf = (credentials) =>
  [...connections]
    .filter((it) => it.isOpen && it.hasSource(credentials))
    .sort((one, other) => other.askedAt - one.askedAt);

/**
 * Whether a connection with their source may be an earlier user's.
 * @param {Connection} connection
 * @param {Credentials} credentials
 */
export const predates = (connection, credentials) =>
  asksForTokens(credentials) && connection.askedAt <= credentials.since;

/**
 * A connection that is these credentials' user's for certain, without a new token.
 * @param {Credentials} credentials
 */
export function certainConnectionOf(credentials) {
  return connectionsOf(credentials).find((connection) => {
    if (connection.guestDeviceId) return connection.guestDeviceId === guestDeviceId.get();
    return !predates(connection, credentials);
  });
}

/**
 * @param {Holder} holder
 * @param {Credentials} credentials
 */
export function connect(holder, credentials) {
  /** @type {Connection} */
  const connection = new Connection(holder, credentials, () => review(connection));
  connections.add(connection);
  review(connection);
  return connection;
}

/**
 * A connection ends with its last holder.
 * @param {Holder} holder
 * @param {Connection} connection
 */
export function release(holder, connection) {
  connection.holders.delete(holder);
  if (connection.holders.size === 0 && !connection.endedAt) connection.end();
}

/** @param {Connection} connection One that is new, has learnt its user, or has ended. */
function review(connection) {
  if (!connection.isOpen) connections.delete(connection);
  else if (wasSignedOut(connection)) connection.signOut();
  else if (connection.userId !== undefined) endOutdated(connection);
  setListening(connections.size > 0);
  tellWatchers();
}

/**
 * If one source has answered for two users, its later answer holds for all of its elements.
 * @param {Connection} connection
 */
function endOutdated(connection) {
  for (const credentials of [...connection.holders.values()].filter(asksForTokens)) {
    const [newest, ...older] = connectionsOf(credentials).filter(({ userId }) => userId !== undefined);
    for (const other of older) if (other.userId !== newest.userId) other.end('superseded');
  }
}
