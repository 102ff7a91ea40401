// Knows the address of the hub (the Tidings server) that served this file. It also lets the custom elements call that
// hub without a full `TidingsClient`, as they must when they check a token or sign out.

import { Credentials } from '../../../clients/js/src/net/credentials.js';
import { Http } from '../../../clients/js/src/net/http.js';
import { RetryScheduler, DEFAULT_TIMING } from '../../../clients/js/src/net/retry-scheduler.js';

/** Matches `/web/src/element/hub-http.js`, with or without `/assets/VERSION` before it. */
const PATH_OF_THIS_FILE = /(\/assets\/[^/]+)?\/web\/src\/element\/[^/]+$/;
const TENANT_PREFIX = /\/t\/[^/]+$/;

/** This is the hub's base URL. It ends in `/t/ID` if the page loaded the script under a tenant's prefix. */
export const HUB_URL = import.meta.url.replace(PATH_OF_THIS_FILE, '');

/**
 * Returns a hub's address without a tenant's prefix, so that it is the same for all tenants.
 * @param {string} url
 */
export const rootUrl = (url) => url.replace(TENANT_PREFIX, '');

/**
 * Returns `url` if it already ends in `/t/ID`, and otherwise appends the given tenant or the default one.
 * @param {string} url
 * @param {string} [tenant]
 */
export const tenantUrl = (url, tenant) => (TENANT_PREFIX.test(url) ? url : `${url}/t/${tenant || 'default'}`);

/**
 * Returns an HTTP client for the hub, and a function that aborts its requests and stops its retries.
 * @param {string | undefined} tenant
 * @param {Pick<import('../session/client.js').Options, 'token' | 'guest'>} identity
 */
export function openHttp(tenant, identity) {
  const options = { url: HUB_URL, tenant, ...identity };
  const scheduler = new RetryScheduler(DEFAULT_TIMING);
  const http = new Http(options, new Credentials(options, DEFAULT_TIMING.timeout), scheduler);
  const close = () => {
    scheduler.closed = true;
    http.abortAll();
  };
  return { http, close };
}
