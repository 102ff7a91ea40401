// The page's side of push notifications; the service worker in `sw.js` is the other side. A worker has one push
// subscription, so it notifies only one user. That user is its "owner", whose id is kept in `localStorage`.

import { storedValue, usableStorage } from './storage.js';
/** @import { TidingsClient } from './client.js' */

/** The owner's id is stored under this prefix, followed by the worker's address. */
const OWNER_KEY_PREFIX = 'tidings-notify ';
/** The worker puts this fragment in the address when a click on a notification opens a new window. */
const CONVERSATION_FRAGMENT = /^#tidings-conversation=([\w-]+)$/;

/** @type {{createScriptURL: (url: string) => string} | undefined} */
let trustedTypesPolicy;
let lastChange = Promise.resolve();

/**
 * Runs changes to the subscription one at a time, or a renewal that is under way would undo a sign-out.
 * @param {() => Promise<void>} change
 */
function enqueue(change) {
  const done = lastChange.then(change);
  lastChange = done.catch(() => {});
  return done;
}

/**
 * A page that requires Trusted Types must allow the policy `tidings-worker`. Any other page takes the plain address.
 * @param {string} workerUrl
 */
async function registerWorker(workerUrl) {
  try {
    const { trustedTypes } = /** @type {any} */ (window);
    const createScriptURL = (/** @type {string} */ url) => url;
    trustedTypesPolicy ??= trustedTypes?.createPolicy('tidings-worker', { createScriptURL });
  } catch {
    // The page allows other policies only, and may have a default one.
  }
  return navigator.serviceWorker.register(trustedTypesPolicy?.createScriptURL(workerUrl) ?? workerUrl);
}

/** Turns this browser's notifications on and off for one client, and reports clicks on them. */
export class Notifier {
  static isSupported = 'serviceWorker' in navigator && 'PushManager' in window && 'Notification' in window;
  #client;
  #workerUrl;
  #ownerId;

  /**
   * @param {TidingsClient} client
   * @param {string} workerUrl
   */
  constructor(client, workerUrl) {
    this.#client = client;
    this.#workerUrl = new URL(workerUrl, document.baseURI).href;
    this.#ownerId = storedValue('localStorage', OWNER_KEY_PREFIX + this.#workerUrl);
  }

  /**
   * Turns off the notifications that a user has turned on, for every worker of this origin.
   * @param {Pick<TidingsClient, 'disableWebPush'>} client
   * @param {string | undefined} userId If this is absent, every user's are turned off.
   */
  static async turnOffEverywhere(client, userId) {
    await lastChange;
    const keys = Object.keys(usableStorage() ?? {}).filter((key) => key.startsWith(OWNER_KEY_PREFIX));
    for (const key of keys) {
      const workerUrl = key.slice(OWNER_KEY_PREFIX.length);
      const notifier = new Notifier(/** @type {TidingsClient} */ (client), workerUrl);
      if (!userId || notifier.#ownerId.get() === userId) await enqueue(() => notifier.#removeOwner());
    }
  }

  get isOn() {
    return Notifier.isSupported && Notification.permission === 'granted' && this.#ownerId.get() === this.#userId;
  }

  /** Returns whether the user has allowed notifications. */
  async turnOn() {
    // The permission is requested before anything is awaited, since Safari asks only during the click.
    const permission = await Notification.requestPermission();
    if (permission !== 'granted') return false;

    await enqueue(() => this.#subscribeOrUndo());
    return true;
  }

  turnOff() {
    return enqueue(() => this.#unsubscribe());
  }

  /** Renews the user's subscription, which browsers replace now and then, or ends one that another user left. */
  async resume() {
    await this.#client.ready();
    await enqueue(() => (this.isOn ? this.#subscribe() : this.#removeOwner()));
  }

  /**
   * Shows the unread total on the app's icon. The page must do this, since browsers get no push when the total falls.
   * @param {number} total
   */
  setAppBadge(total) {
    navigator.setAppBadge?.(total).catch(() => {});
  }

  /** @param {string} conversationId */
  async dismissFor(conversationId) {
    if (this.isOn) await this.#dismiss(({ data }) => data.conversationId === conversationId);
  }

  /**
   * Calls `open` for each click on a notification, including a click that has opened this page.
   * @param {(conversationId: string) => boolean} open Returns whether it could show the conversation.
   * @param {AbortSignal} signal
   */
  onClick(open, signal) {
    const linkedId = location.hash.match(CONVERSATION_FRAGMENT)?.[1];
    if (linkedId) {
      const isOpened = open(linkedId);
      if (isOpened) history.replaceState(history.state, '', location.pathname + location.search);
    }

    /** @param {MessageEvent} event */
    const onMessage = ({ data, source, ports }) => {
      const isFromOurWorker = source instanceof ServiceWorker && source.scriptURL === this.#workerUrl;
      if (!isFromOurWorker || data?.type !== 'tidings-open') return;
      const isOpened = open(data.conversationId);
      if (isOpened) ports[0].postMessage(true);
    };
    navigator.serviceWorker?.addEventListener('message', /** @type {EventListener} */ (onMessage), { signal });
  }

  get #userId() {
    return this.#client.getSnapshot().me?.id ?? '';
  }

  /** A sign-out may cut subscribing short after the hub has the device, and would not know of that subscription. */
  async #subscribeOrUndo() {
    try {
      await this.#subscribe();
    } catch (error) {
      await this.#unsubscribe().catch(() => {});
      throw error;
    }
  }

  async #subscribe() {
    const serviceWorker = (await this.#findRegistration()) ?? (await registerWorker(this.#workerUrl));
    await this.#client.enableWebPush({ serviceWorker });
    // The worker opens this page if a notification is clicked while no tab has the chat.
    serviceWorker.active?.postMessage({ type: 'tidings-page', url: location.href });
    this.#ownerId.set(this.#userId);
  }

  async #unsubscribe() {
    this.#ownerId.set(null);
    const serviceWorker = await this.#findRegistration();
    if (!serviceWorker) return;
    await this.#dismiss(() => true);
    await this.#client.disableWebPush({ serviceWorker });
  }

  /** Ends the subscription of whoever owns it. If the hub is out of reach, the browser still ends its side. */
  async #removeOwner() {
    if (this.#ownerId.get() === null) return;
    this.setAppBadge(0);
    await this.#unsubscribe().catch(() => {});
  }

  async #findRegistration() {
    const registrations = (await navigator.serviceWorker?.getRegistrations()) ?? [];
    return registrations.find(({ active, waiting, installing }) => {
      const worker = active ?? waiting ?? installing;
      return worker?.scriptURL === this.#workerUrl;
    });
  }

  /** @param {(notification: Notification) => boolean} matches */
  async #dismiss(matches) {
    const registration = await this.#findRegistration();
    const notifications = (await registration?.getNotifications()) ?? [];
    for (const notification of notifications) {
      if (notification.data?.tidings && matches(notification)) notification.close();
    }
  }
}
