// Remembers who has signed out while this page was open. A connection may learn its user only after that user has
// signed out, and must then end as well.

import { nextTick } from './credentials.js';
import { HUB_URL, rootUrl, tenantUrl } from './hub-http.js';
/** @import { Connection } from './connection.js' */

/**
 * @typedef {object} SignOutScope Says who signs out. Other tabs get it and may run another release, so its fields stay.
 * @property {string} [guestHub] Names the hub whose guest signs out. A browser is one guest in all of a hub's tenants.
 * @property {string} [tenant] Holds the `tenantUrl` of the user who signs out.
 * @property {string} [userId] If this is absent, every user of the tenant signs out.
 * @property {string} [wholeHub] Holds the `rootUrl` of a hub whose users and guests all sign out, in every tenant.
 * @property {boolean} [sparesUnknown] If this is true, a connection goes on until it has learnt its user.
 */

const MAX_ENTRIES = 100;

/** @type {{scope: SignOutScope, tick: number}[]} The tick tells what happened before a sign-out, and what after. */
let signOuts = [];

/** @param {SignOutScope} scope */
export function recordSignOut(scope) {
  signOuts = [...signOuts, { scope, tick: nextTick() }].slice(-MAX_ENTRIES);
}

/**
 * Returns whether a sign-out applies to a user, whose id may not be known yet.
 * @param {SignOutScope} scope
 * @param {{url: string, tenant?: string, userId?: string, isGuest: boolean}} user
 */
export function isInScope(scope, { url, tenant, userId, isGuest }) {
  if (scope.wholeHub === rootUrl(url)) return true;
  if (isGuest) return scope.guestHub === url;
  if (scope.tenant !== tenantUrl(url, tenant)) return false;
  if (scope.userId === undefined) return true;
  // While the hub is out of reach, a connection may never learn that its user is the one who signed out.
  if (userId === undefined) return !scope.sparesUnknown;
  return userId === scope.userId;
}

/**
 * Returns whether a connection's user has signed out, or may have, since its credentials were given.
 * @param {Connection} connection
 */
export function wasSignedOut({ givenTick, tenant, userId, isGuest, isAppOwned }) {
  const user = { url: HUB_URL, tenant, userId, isGuest };
  // The app's own client does not reveal whether it is a guest's until the hub has named its user.
  const mayBeGuest = isAppOwned && userId === undefined;
  const possibleUsers = mayBeGuest ? [user, { ...user, isGuest: true }] : [user];

  const laterSignOuts = signOuts.filter(({ tick }) => tick > givenTick);
  return laterSignOuts.some(({ scope }) => possibleUsers.some((possible) => isInScope(scope, possible)));
}
