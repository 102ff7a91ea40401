// Keeps the page's open connections. Elements share a connection if they have the same source of tokens (one fixed
// token, function or URL) and are known to have the same user. The source alone does not prove that, because a function
// or a URL answers for whoever is signed in at the time.

import { Connection } from './connection.js';
import { hasDynamicTokens, storedGuestDeviceId } from './credentials.js';
import { setTabHasConnections } from './other-tabs.js';
import { wasSignedOut } from './sign-out-log.js';
/** @import { ConnectionBinding } from './binding.js' */
/** @import { Credentials } from './credentials.js' */

/** @type {Set<Connection>} */
export const openConnections = new Set();
/** @type {Set<() => void>} These run when a connection is made, learns its user, is hidden or ends. */
export const poolListeners = new Set();

export function notifyPoolListeners() {
  for (const listener of poolListeners) listener();
}

/** Returns the first connection that some element shows, as opposed to hiding it while it checks a new token. */
export function firstShownConnection() {
  const isShown = (/** @type {Connection} */ { bindings }) => [...bindings.keys()].some((binding) => binding.client);
  return [...openConnections].find(isShown);
}

/**
 * Returns the open connections with the same source of tokens. The one that identified its user last comes first.
 * @param {Credentials} credentials
 */
export const connectionsWithSource = (credentials) =>
  [...openConnections]
    .filter((connection) => connection.isOpen && connection.usesSourceOf(credentials))
    .sort((a, b) => b.firstTokenTick - a.firstTokenTick);

/**
 * Returns whether a connection got its first token before these credentials were given, from a source that may have
 * changed users since.
 * @param {Connection} connection
 * @param {Credentials} credentials
 */
export const mayBeEarlierUsers = (connection, credentials) =>
  hasDynamicTokens(credentials) && connection.firstTokenTick <= credentials.givenTick;

/**
 * Returns a connection that certainly belongs to the user of these credentials, without asking for a new token.
 * @param {Credentials} credentials
 */
export function findCertainConnection(credentials) {
  return connectionsWithSource(credentials).find((connection) => {
    if (connection.guestDeviceId) return connection.guestDeviceId === storedGuestDeviceId.get();
    return !mayBeEarlierUsers(connection, credentials);
  });
}

/**
 * Opens a new connection for an element.
 * @param {ConnectionBinding} binding
 * @param {Credentials} credentials
 */
export function connect(binding, credentials) {
  /** @type {Connection} */
  const connection = new Connection(binding, credentials, () => onConnectionChange(connection));
  openConnections.add(connection);
  onConnectionChange(connection);
  return connection;
}

/**
 * Takes an element off a connection, and ends the connection if no other element uses it.
 * @param {ConnectionBinding} binding
 * @param {Connection} connection
 */
export function release(binding, connection) {
  connection.bindings.delete(binding);
  if (connection.bindings.size === 0 && !connection.endedTick) connection.end();
}

/**
 * Runs when a connection is new, has learnt its user, or has ended.
 * @param {Connection} connection
 */
function onConnectionChange(connection) {
  if (!connection.isOpen) openConnections.delete(connection);
  else if (wasSignedOut(connection)) connection.signOut();
  else if (connection.userId !== undefined) endSuperseded(connection);

  setTabHasConnections(openConnections.size > 0);
  notifyPoolListeners();
}

/**
 * Ends the earlier user's connections if one of this connection's sources has answered for two users.
 * @param {Connection} connection
 */
function endSuperseded(connection) {
  const dynamicSources = [...connection.bindings.values()].filter(hasDynamicTokens);
  for (const credentials of dynamicSources) {
    const [newest, ...older] = connectionsWithSource(credentials).filter(({ userId }) => userId !== undefined);
    for (const earlier of older) {
      if (earlier.userId !== newest.userId) earlier.end('superseded');
    }
  }
}
