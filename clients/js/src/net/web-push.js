import { TidingsError } from '../errors.js';
import { path } from './http.js';
import { fromBase64Url } from '../text.js';
/** @import { Http } from './http.js' */
/** @import { Device, WebPushOptions } from '../types.js' */

/**
 * @param {Http} http
 * @param {WebPushOptions} options
 * @returns {Promise<Device>}
 */
export async function enableWebPush(http, { serviceWorker }) {
  const { Notification, navigator } = globalThis;
  if (!Notification || !navigator?.serviceWorker || !('PushManager' in globalThis)) {
    throw new TidingsError('PUSH_UNSUPPORTED', 'there is no Web Push here');
  }
  // Safari asks only during the click, so nothing is awaited before this.
  if ((await Notification.requestPermission()) !== 'granted') {
    throw new TidingsError('PUSH_DENIED', 'the user has not allowed notifications');
  }
  const key = fromBase64Url((await http.request('GET', '/push/key')).publicKey);
  const subscription = await subscribe(serviceWorker, key).catch((cause) => {
    throw new TidingsError('PUSH_FAILED', `the browser could not subscribe: ${cause}`, { cause });
  });
  return register(http, subscription);
}

/**
 * @param {Http} http
 * @param {WebPushOptions} options
 */
export async function disableWebPush(http, { serviceWorker }) {
  const registration = isAddress(serviceWorker) ? await findRegistration(serviceWorker) : serviceWorker;
  const subscription = await registration?.pushManager?.getSubscription();
  if (!subscription) return;
  try {
    // A list of devices does not show their addresses. Registering again tells which one this is.
    const { id } = await register(http, subscription);
    await http.request('DELETE', path`/devices/${id}`);
  } finally {
    // This stops the pushes even if the hub is out of reach, which forgets the device at its next push.
    await subscription.unsubscribe();
  }
}

/**
 * @param {WebPushOptions['serviceWorker']} worker
 * @returns {worker is string | URL}
 */
const isAddress = (worker) => typeof worker === 'string' || 'href' in worker;

/**
 * @param {Http} http
 * @param {PushSubscription} subscription
 */
function register(http, subscription) {
  const { endpoint, keys } = subscription.toJSON();
  return http.request('PUT', '/devices', { json: { provider: 'webpush', subscription: { endpoint, keys } } });
}

/** @param {string | URL} address */
async function findRegistration(address) {
  const { href } = new URL(address, globalThis.document?.baseURI);
  const all = (await globalThis.navigator?.serviceWorker?.getRegistrations()) ?? [];
  return all.find(({ active, waiting, installing }) =>
    [active, waiting, installing].some((it) => it?.scriptURL === href),
  );
}

/**
 * @param {WebPushOptions['serviceWorker']} worker
 * @param {number[]} key
 */
async function subscribe(worker, key) {
  const registration = isAddress(worker)
    ? ((await findRegistration(worker)) ?? (await navigator.serviceWorker.register(worker)))
    : worker;
  await activation(registration);
  const old = await registration.pushManager.getSubscription();
  if (old && new Uint8Array(old.options.applicationServerKey ?? new ArrayBuffer(0)).join() === key.join()) return old;
  await old?.unsubscribe();
  return registration.pushManager.subscribe({ userVisibleOnly: true, applicationServerKey: new Uint8Array(key) });
}

/**
 * `navigator.serviceWorker.ready` never resolves on a page outside the worker's scope.
 * @param {ServiceWorkerRegistration} registration
 */
async function activation(registration) {
  while (!registration.active) {
    const worker = registration.installing ?? registration.waiting;
    if (!worker || worker.state === 'redundant') throw new Error('the service worker did not install');
    await new Promise((resolve) => worker.addEventListener('statechange', resolve, { once: true }));
  }
}
