// Who has signed out while this page was open. A connection that learns its user only afterwards must end as well.

import { moment } from './credentials.js';
import { HUB, rootUrl, tenantUrl } from './hub-http.js';
/** @import { Connection } from './connection.js' */

/**
 * @typedef {object} Leaver Who signs out. It is sent to other tabs, which may run another release.
 * @property {string} [guestHub] The hub whose guest signs out. A browser is one guest in all of a hub's tenants.
 * @property {string} [tenant] The `tenantUrl` whose user signs out.
 * @property {string} [userId] Without it, that is any user of the tenant.
 * @property {string} [wholeHub] The `rootUrl` whose users and guests all sign out, in every tenant.
 * @property {boolean} [sparesUnknown] Whether a connection goes on until it has learnt its user.
 */

const REMEMBERED = 100;

/** @type {{leaver: Leaver, at: number}[]} */
let signOuts = [];

/** @param {Leaver} leaver */
export function noteSignOut(leaver) {
  signOuts = [...signOuts, { leaver, at: moment() }].slice(-REMEMBERED);
}

/**
 * @param {Leaver} leaver
 * @param {{url: string, tenant?: string, userId?: string, isGuest: boolean}} user
 */
export function isLeaver(leaver, { url, tenant, userId, isGuest }) {
  if (leaver.wholeHub === rootUrl(url)) return true;
  if (isGuest) return leaver.guestHub === url;
  if (leaver.tenant !== tenantUrl(url, tenant)) return false;
  if (leaver.userId === undefined) return true;
  // Without the hub, a connection may never learn that it is the leaver's.
  return userId === undefined ? !leaver.sparesUnknown : userId === leaver.userId;
}

/**
 * Whether its user has signed out, or may have, since its credentials were given.
 * @param {Connection} connection
 */
export function wasSignedOut({ since, tenant, userId, isGuest, isBorrowed }) {
  const user = { url: HUB, tenant, userId, isGuest };
  // The app's own client does not tell whether it is a guest's before the hub does.
  const mayBeGuest = isBorrowed && userId === undefined;
  const possible = mayBeGuest ? [user, { ...user, isGuest: true }] : [user];
  return signOuts.some(({ leaver, at }) => at > since && possible.some((it) => isLeaver(leaver, it)));
}
