// Turns Web Push on and off for this browser. That takes two steps: a subscription with the browser's push service,
// which belongs to a service worker, and a device on the hub, which tells the hub where to send the pushes.

import { TidingsError } from '../errors.js';
import { path } from './http.js';
import { fromBase64Url } from '../text.js';
/** @import { Http } from './http.js' */
/** @import { Device, WebPushOptions } from '../types.js' */

/**
 * Asks the user for permission, subscribes this browser, and registers it as a device.
 * @param {Http} http
 * @param {WebPushOptions} options
 * @returns {Promise<Device>}
 */
export async function enableWebPush(http, { serviceWorker }) {
  const { Notification, navigator } = globalThis;
  if (!Notification || !navigator?.serviceWorker || !('PushManager' in globalThis)) {
    throw new TidingsError('PUSH_UNSUPPORTED', 'there is no Web Push here');
  }

  // Safari shows its prompt only during the user's click, so nothing may be awaited before this.
  const permission = await Notification.requestPermission();
  if (permission !== 'granted') throw new TidingsError('PUSH_DENIED', 'the user has not allowed notifications');

  const { publicKey } = await http.request('GET', '/push/key');
  const subscription = await subscribe(serviceWorker, fromBase64Url(publicKey)).catch((cause) => {
    throw new TidingsError('PUSH_FAILED', `the browser could not subscribe: ${cause}`, { cause });
  });
  return registerDevice(http, subscription);
}

/**
 * Removes this browser's device from the hub, and ends its subscription.
 * @param {Http} http
 * @param {WebPushOptions} options
 */
export async function disableWebPush(http, { serviceWorker }) {
  const registration = isScriptUrl(serviceWorker) ? await findRegistration(serviceWorker) : serviceWorker;
  const subscription = await registration?.pushManager?.getSubscription();
  if (!subscription) return;

  try {
    // The hub's list of devices does not show their endpoints. Registering again is the way to learn this one's id.
    const { id } = await registerDevice(http, subscription);
    await http.request('DELETE', path`/devices/${id}`);
  } finally {
    // This stops the pushes even if the hub is out of reach. The hub then forgets the device when its next push fails.
    await subscription.unsubscribe();
  }
}

/**
 * @param {WebPushOptions['serviceWorker']} worker
 * @returns {worker is string | URL}
 */
const isScriptUrl = (worker) => typeof worker === 'string' || 'href' in worker;

/**
 * @param {Http} http
 * @param {PushSubscription} subscription
 */
function registerDevice(http, subscription) {
  const { endpoint, keys } = subscription.toJSON();
  return http.request('PUT', '/devices', { json: { provider: 'webpush', subscription: { endpoint, keys } } });
}

/** @param {string | URL} scriptUrl */
async function findRegistration(scriptUrl) {
  const { href } = new URL(scriptUrl, globalThis.document?.baseURI);
  const registrations = (await globalThis.navigator?.serviceWorker?.getRegistrations()) ?? [];
  return registrations.find(({ active, waiting, installing }) =>
    [active, waiting, installing].some((worker) => worker?.scriptURL === href),
  );
}

/** @param {string | URL} scriptUrl */
async function findOrRegisterWorker(scriptUrl) {
  const registration = await findRegistration(scriptUrl);
  return registration ?? navigator.serviceWorker.register(scriptUrl);
}

/**
 * Returns a subscription for the hub's key. An existing one is kept if it has that key, and replaced otherwise.
 * @param {WebPushOptions['serviceWorker']} worker
 * @param {number[]} hubKey
 */
async function subscribe(worker, hubKey) {
  const registration = isScriptUrl(worker) ? await findOrRegisterWorker(worker) : worker;
  await waitUntilActive(registration);

  const existing = await registration.pushManager.getSubscription();
  if (existing && hasKey(existing, hubKey)) return existing;

  await existing?.unsubscribe();
  return registration.pushManager.subscribe({ userVisibleOnly: true, applicationServerKey: new Uint8Array(hubKey) });
}

/**
 * @param {PushSubscription} subscription
 * @param {number[]} key
 */
function hasKey(subscription, key) {
  const subscribedKey = new Uint8Array(subscription.options.applicationServerKey ?? new ArrayBuffer(0));
  return subscribedKey.join() === key.join();
}

/**
 * Stands in for `navigator.serviceWorker.ready`, which never resolves on a page outside the worker's scope.
 * @param {ServiceWorkerRegistration} registration
 */
async function waitUntilActive(registration) {
  while (!registration.active) {
    const worker = registration.installing ?? registration.waiting;
    if (!worker || worker.state === 'redundant') throw new Error('the service worker did not install');
    await new Promise((resolve) => worker.addEventListener('statechange', resolve, { once: true }));
  }
}
