// Who has signed out while this page was open. A connection that learns its user only afterwards must end as well.

import { moment } from './credentials.js';
import { HUB, tenantUrl } from './hub.js';
/** @import { Connection } from './connection.js' */

/**
 * @typedef {object} Leaver Who signs out. It is sent to other tabs, which may run another release.
 * @property {string} [guestHub] The hub whose guest signs out. A browser is one guest in all of a hub's tenants.
 * @property {string} [tenant] The `tenantUrl` whose user signs out.
 * @property {string} [userId] Without it, that is any user of the tenant.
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
  if (isGuest) return leaver.guestHub === url;
  return leaver.tenant === tenantUrl(url, tenant) && (leaver.userId === undefined || leaver.userId === userId);
}

/**
 * Whether its user has signed out since its credentials were given.
 * @param {Connection} connection
 */
export function wasSignedOut({ since, tenant, userId, isGuest }) {
  return signOuts.some(({ leaver, at }) => at > since && isLeaver(leaver, { url: HUB, tenant, userId, isGuest }));
}
