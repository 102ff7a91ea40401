// Removes a user from this browser: from the page, from other tabs, from storage and from notifications.

import { placeOf } from '../../../clients/js/src/sending/saved-sends.js';
import { disableWebPush } from '../../../clients/js/src/net/web-push.js';
import { usableStorage } from '../session/storage.js';
import { Notifier } from '../session/notifier.js';
import { isGuestId } from '../session/session.js';
import { connections } from './connection-pool.js';
import { GUEST_KEY, guestDeviceId, keyOf } from './credentials.js';
import { HUB, httpFor, rootUrl, tenantUrl } from './hub-http.js';
import { isLeaver, noteSignOut, wasSignedOut } from './sign-out-log.js';
import { onSignOutElsewhere, tellOtherTabs } from './other-tabs.js';
/** @import { Connection } from './connection.js' */
/** @import { Credentials } from './credentials.js' */
/** @import { Leaver } from './sign-out-log.js' */

/** How long the hub may take to remove the device, and then the browser to end its subscription. */
const DEVICE_MS = 3000;

/** @param {Promise<unknown>} work */
const giveTime = (work) => Promise.race([work, new Promise((resolve) => setTimeout(resolve, DEVICE_MS))]);

onSignOutElsewhere(leave);

/**
 * The screen and the storage are cleared before anything is awaited, since the app may leave the page at once.
 * @param {Credentials} credentials An element's.
 * @param {Connection | undefined} connection Its last one.
 */
export async function signOut(credentials, connection) {
  const leaver = leaverOf(credentials, connection);
  const devices = deviceRemover(connection);
  // The app's own client is the only way to the hub for its user, so it stays open until the device is removed.
  if (connection?.isBorrowed) connection.end('signed out');
  else connection?.signOut();
  leave(leaver);
  removeStored(leaver);
  const forgetting = Notifier.forgetAll(devices, leaver.userId);
  await Promise.all([tellOtherTabs(leaver), giveTime(forgetting)]);
  devices.abort();
  connection?.signOut();
  await giveTime(forgetting);
  if (leaver.userId === undefined) return;
  // An element may have mounted meanwhile, while the app's route still answered for this user.
  // One that does not know its user yet may as well be the next user's.
  const user = { tenant: leaver.tenant, userId: leaver.userId, sparesUnknown: true };
  leave(user);
  removeStored(user);
}

/**
 * Until the hub has named the user, it could be any user of the tenant. Without credentials, it could be anyone.
 * @param {Credentials} credentials
 * @param {Connection | undefined} connection
 * @returns {Leaver}
 */
function leaverOf(credentials, connection) {
  const { tenant, guest, client, token, tokenUrl } = credentials;
  if (!connection && keyOf(credentials).length === 0) {
    const anyone = { tenant: tenantUrl(HUB, tenant), guestHub: HUB };
    return tenant ? anyone : { ...anyone, wholeHub: rootUrl(HUB) };
  }
  const isGuest = connection?.isGuest ?? (guest !== undefined && !client && !token && !tokenUrl);
  if (isGuest) return { guestHub: HUB };
  const user = { tenant: tenantUrl(HUB, connection ? connection.tenant : tenant), userId: connection?.userId };
  return guest === undefined ? user : { ...user, guestHub: HUB };
}

/** @param {Leaver} leaver */
function leave(leaver) {
  noteSignOut(leaver);
  for (const connection of [...connections].filter(wasSignedOut)) connection.signOut();
}

/** @param {Leaver} leaver */
function removeStored(leaver) {
  if (leaver.guestHub) guestDeviceId.set(null);
  const storage = usableStorage();
  for (const key of Object.keys(storage ?? {})) {
    const owner = ownerOf(key);
    if (owner && isLeaver(leaver, owner)) storage?.removeItem(key);
  }
}

/** @param {string} key One of `localStorage`, which may hold a guest's identity or someone's unsent messages. */
function ownerOf(key) {
  if (key.startsWith(GUEST_KEY)) return { url: key.slice(GUEST_KEY.length), isGuest: true };
  const place = placeOf(key);
  return place && { ...place, userId: place.owner, isGuest: isGuestId(place.owner) };
}

/**
 * Removes the device with the last token, since the client may be closed and the app's session may have ended.
 * @param {Connection | undefined} connection
 */
function deviceRemover(connection) {
  /** @typedef {import('../session/client.js').WebPushOptions} Options */
  if (connection?.isBorrowed) {
    return { disableWebPush: (/** @type {Options} */ it) => connection.client.disableWebPush(it), abort() {} };
  }
  const { http, close } = httpFor(connection?.tenant, connection?.lastIdentity ?? { token: () => '' });
  return { disableWebPush: (/** @type {Options} */ it) => disableWebPush(http, it), abort: close };
}
