// The page's side of notifications. `sw.js` is the other.

import { kept, usableStorage } from './storage.js';
/** @import { TidingsClient } from './client.js' */

const OWNER_KEY = 'tidings-notify ';
const LINK = /^#tidings-conversation=([\w-]+)$/;

/** @type {{createScriptURL: (address: string) => string} | undefined} */
let policy;
let lastChange = Promise.resolve();

/**
 * One change at a time, or a renewal that is under way would undo a sign-out.
 * @param {() => Promise<void>} change
 */
function inTurn(change) {
  const done = lastChange.then(change);
  lastChange = done.catch(() => {});
  return done;
}

/**
 * A page that requires Trusted Types must allow the policy `tidings-worker`. Any other takes the plain address.
 * @param {string} address
 */
async function register(address) {
  try {
    const types = /** @type {any} */ (window).trustedTypes;
    policy ??= types?.createPolicy('tidings-worker', { createScriptURL: (/** @type {string} */ it) => it });
  } catch {
    // The page allows other policies only, and may have a default one.
  }
  return navigator.serviceWorker.register(policy?.createScriptURL(address) ?? address);
}

/** Turns this browser's notifications on and off, and hears of clicks on them. */
export class Notifier {
  static isSupported = 'serviceWorker' in navigator && 'PushManager' in window && 'Notification' in window;
  #client;
  #address;
  /** Who turned them on. */
  #owner;

  /**
   * @param {TidingsClient} client
   * @param {string} address The service worker's.
   */
  constructor(client, address) {
    this.#client = client;
    this.#address = new URL(address, document.baseURI).href;
    this.#owner = kept('localStorage', OWNER_KEY + this.#address);
  }

  /**
   * Turns off what a user has turned on, on any page of this origin.
   * @param {Pick<TidingsClient, 'disableWebPush'>} client
   * @param {string | undefined} userId Without it, that is any user.
   */
  static async forgetAll(client, userId) {
    await lastChange;
    const keys = Object.keys(usableStorage() ?? {}).filter((key) => key.startsWith(OWNER_KEY));
    for (const key of keys) {
      const notifier = new Notifier(/** @type {TidingsClient} */ (client), key.slice(OWNER_KEY.length));
      if (!userId || notifier.#owner.get() === userId) await inTurn(() => notifier.#forget());
    }
  }

  get isOn() {
    return Notifier.isSupported && Notification.permission === 'granted' && this.#owner.get() === this.#userId;
  }

  async turnOn() {
    // Safari asks only during the click.
    const isAllowed = (await Notification.requestPermission()) === 'granted';
    if (isAllowed) await inTurn(() => this.#subscribeOrUndo());
    return isAllowed;
  }

  turnOff() {
    return inTurn(() => this.#unsubscribe());
  }

  /** Renews the user's subscription, which browsers replace now and then, and ends one that another user left. */
  async resume() {
    await this.#client.ready();
    await inTurn(() => (this.isOn ? this.#subscribe() : this.#forget()));
  }

  /** A sign-out may cut it short after the hub has the device, and would not know of that subscription. */
  async #subscribeOrUndo() {
    try {
      await this.#subscribe();
    } catch (error) {
      await this.#unsubscribe().catch(() => {});
      throw error;
    }
  }

  async #subscribe() {
    const serviceWorker = (await this.#registration()) ?? (await register(this.#address));
    await this.#client.enableWebPush({ serviceWorker });
    serviceWorker.active?.postMessage({ type: 'tidings-page', url: location.href });
    this.#owner.set(this.#userId);
  }

  async #unsubscribe() {
    this.#owner.set(null);
    const serviceWorker = await this.#registration();
    if (!serviceWorker) return;
    await this.#dismiss(() => true);
    await this.#client.disableWebPush({ serviceWorker });
  }

  /** If the hub is out of reach, the browser still ends its subscription. */
  async #forget() {
    if (this.#owner.get() === null) return;
    this.showTotal(0);
    await this.#unsubscribe().catch(() => {});
  }

  /**
   * Browsers get no push when the total falls, so the page tells the app's icon.
   * @param {number} total
   */
  showTotal(total) {
    navigator.setAppBadge?.(total).catch(() => {});
  }

  /** @param {string} conversationId */
  async dismissFor(conversationId) {
    if (this.isOn) await this.#dismiss(({ data }) => data.conversationId === conversationId);
  }

  /**
   * @param {(conversationId: string) => boolean} show Says whether it could.
   * @param {AbortSignal} signal
   */
  onClick(show, signal) {
    const linked = location.hash.match(LINK)?.[1];
    if (linked && show(linked)) history.replaceState(history.state, '', location.pathname + location.search);
    /** @param {MessageEvent} event */
    const hear = ({ data, source, ports }) => {
      const isOurs =
        data?.type === 'tidings-open' && source instanceof ServiceWorker && source.scriptURL === this.#address;
      if (isOurs && show(data.conversationId)) ports[0].postMessage(true);
    };
    navigator.serviceWorker?.addEventListener('message', /** @type {EventListener} */ (hear), { signal });
  }

  get #userId() {
    return this.#client.getSnapshot().me?.id ?? '';
  }

  async #registration() {
    const all = (await navigator.serviceWorker?.getRegistrations()) ?? [];
    return all.find((it) => (it.active ?? it.waiting ?? it.installing)?.scriptURL === this.#address);
  }

  /** @param {(notification: Notification) => boolean} matches */
  async #dismiss(matches) {
    const shown = (await (await this.#registration())?.getNotifications()) ?? [];
    for (const notification of shown) if (notification.data?.tidings && matches(notification)) notification.close();
  }
}
