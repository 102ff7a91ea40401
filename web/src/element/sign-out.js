// Carries out an element's `signOut()`. It removes a user from this page, from other tabs, from storage and from push
// notifications. A "scope" says who is signed out: one user, or everyone whom the element might stand for.

import { parseStorageKey } from '../../../clients/js/src/sending/saved-sends.js';
import { disableWebPush } from '../../../clients/js/src/net/web-push.js';
import { Notifier } from '../session/notifier.js';
import { isGuestId } from '../session/session.js';
import { usableStorage } from '../session/storage.js';
import { openConnections } from './connection-pool.js';
import { GUEST_KEY_PREFIX, hasSource, storedGuestDeviceId } from './credentials.js';
import { HUB_URL, openHttp, rootUrl, tenantUrl } from './hub-http.js';
import { onSignOutInOtherTab, signOutOtherTabs } from './other-tabs.js';
import { isInScope, recordSignOut, wasSignedOut } from './sign-out-log.js';
/** @import { TidingsClient } from '../session/client.js' */
/** @import { Connection } from './connection.js' */
/** @import { Credentials } from './credentials.js' */
/** @import { SignOutScope } from './sign-out-log.js' */

/** The hub gets this long to remove the push device, and then the browser as long again to end its subscription. */
const PUSH_TIMEOUT_MS = 3000;

onSignOutInOtherTab(signOutConnections);

/**
 * Signs out the user of an element, given its credentials and its last connection.
 * @param {Credentials} credentials
 * @param {Connection | undefined} connection
 */
export async function signOut(credentials, connection) {
  const scope = scopeOf(credentials, connection);
  const pushClient = pushClientFor(connection);

  // The screen and the storage are cleared before anything is awaited, since the app may leave the page at once.
  // The app's own client is the only way to the hub for its user, so it stays open until the device is removed.
  if (connection?.isAppOwned) connection.end('signed out');
  else connection?.signOut();
  signOutConnections(scope);
  clearStorage(scope);

  const disablingPush = Notifier.turnOffEverywhere(pushClient, scope.userId);
  await Promise.all([signOutOtherTabs(scope), waitAtMost(PUSH_TIMEOUT_MS, disablingPush)]);
  pushClient.abort();
  connection?.signOut();
  await waitAtMost(PUSH_TIMEOUT_MS, disablingPush);

  if (scope.userId === undefined) return;
  // An element may have mounted meanwhile, while the app's token route still answered for this user.
  // An element that does not know its user yet is spared, since it may as well be the next user's.
  const knownUserOnly = { tenant: scope.tenant, userId: scope.userId, sparesUnknown: true };
  signOutConnections(knownUserOnly);
  clearStorage(knownUserOnly);
}

/**
 * @param {number} milliseconds
 * @param {Promise<unknown>} work
 */
function waitAtMost(milliseconds, work) {
  const timeout = new Promise((resolve) => setTimeout(resolve, milliseconds));
  return Promise.race([work, timeout]);
}

/**
 * Decides who is signed out. Until the hub has named the element's user, that could be any user of the tenant. For an
 * element without credentials, it could be anyone.
 * @param {Credentials} credentials
 * @param {Connection | undefined} connection
 * @returns {SignOutScope}
 */
function scopeOf(credentials, connection) {
  const { tenant, guest, client, token, tokenUrl } = credentials;
  if (!connection && !hasSource(credentials)) {
    const wholeTenant = { tenant: tenantUrl(HUB_URL, tenant), guestHub: HUB_URL };
    return tenant ? wholeTenant : { ...wholeTenant, wholeHub: rootUrl(HUB_URL) };
  }

  const hasOnlyGuestAttribute = guest !== undefined && !client && !token && !tokenUrl;
  const isGuest = connection?.isGuest ?? hasOnlyGuestAttribute;
  if (isGuest) return { guestHub: HUB_URL };

  const user = { tenant: tenantUrl(HUB_URL, connection ? connection.tenant : tenant), userId: connection?.userId };
  return guest === undefined ? user : { ...user, guestHub: HUB_URL };
}

/** @param {SignOutScope} scope */
function signOutConnections(scope) {
  recordSignOut(scope);
  const affected = [...openConnections].filter(wasSignedOut);
  for (const connection of affected) connection.signOut();
}

/** @param {SignOutScope} scope */
function clearStorage(scope) {
  if (scope.guestHub) storedGuestDeviceId.set(null);
  const storage = usableStorage();
  for (const key of Object.keys(storage ?? {})) {
    const owner = ownerOfKey(key);
    if (owner && isInScope(scope, owner)) storage?.removeItem(key);
  }
}

/**
 * Returns whom a key of `localStorage` belongs to, if it holds a guest's identity or someone's unsent messages.
 * @param {string} key
 */
function ownerOfKey(key) {
  if (key.startsWith(GUEST_KEY_PREFIX)) return { url: key.slice(GUEST_KEY_PREFIX.length), isGuest: true };
  const place = parseStorageKey(key);
  return place && { ...place, userId: place.owner, isGuest: isGuestId(place.owner) };
}

/**
 * Returns an object that can remove the push device from the hub. It uses the connection's last token, since the
 * client may be closed and the app's session may have ended.
 * @param {Connection | undefined} connection
 * @returns {Pick<TidingsClient, 'disableWebPush'> & {abort: () => void}}
 */
function pushClientFor(connection) {
  if (connection?.isAppOwned) {
    return { disableWebPush: (options) => connection.client.disableWebPush(options), abort() {} };
  }
  const { http, close } = openHttp(connection?.tenant, connection?.lastIdentity ?? { token: () => '' });
  return { disableWebPush: (options) => disableWebPush(http, options), abort: close };
}
