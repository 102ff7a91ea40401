// The hub that served this file, and the calls that the elements make to it without a client.

import { Credentials } from '../../../clients/js/src/net/credentials.js';
import { Http } from '../../../clients/js/src/net/http.js';
import { Pacer, TIMING } from '../../../clients/js/src/net/pacer.js';

/** The hub's address, with its tenant's prefix. */
export const HUB = import.meta.url.replace(/(\/assets\/[^/]+)?\/web\/src\/element\/[^/]+$/, '');

const TENANT_PREFIX = /\/t\/[^/]+$/;

/**
 * Gives a hub one name in all of its tenants.
 * @param {string} url
 */
export const rootUrl = (url) => url.replace(TENANT_PREFIX, '');

/**
 * Gives a tenant one name, whether it is picked by the address or by its id.
 * @param {string} url
 * @param {string} [tenant]
 */
export const tenantUrl = (url, tenant) => (TENANT_PREFIX.test(url) ? url : `${url}/t/${tenant || 'default'}`);

/**
 * Makes calls until it is closed.
 * @param {string | undefined} tenant
 * @param {Pick<import('../session/client.js').Options, 'token' | 'guest'>} identity
 */
export function httpFor(tenant, identity) {
  const options = { url: HUB, tenant, ...identity };
  const pacer = new Pacer(TIMING);
  const http = new Http(options, new Credentials(options, TIMING.timeout), pacer);
  const close = () => {
    pacer.closed = true;
    http.abortAll();
  };
  return { http, close };
}
