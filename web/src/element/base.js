// The base class of <tidings-chat> and <tidings-badge>. It reads credentials from attributes and properties, hands them
// to a `ConnectionBinding`, and mounts the subclass's view in the shadow root. A "tick" is a number from `nextTick`,
// which orders the events of this page.

import { createI18n, localeOf } from '../text/i18n.js';
import { ConnectionBinding } from './binding.js';
import { poolListeners } from './connection-pool.js';
import { NO_CREDENTIALS, hasSource, nextTick, shallowEqual } from './credentials.js';
import { signOut } from './sign-out.js';
import { adoptStyles } from './styles.js';
/** @import { TidingsClient } from '../session/client.js' */
/** @import { Strings } from '../text/strings.js' */
/** @import { I18n } from '../text/i18n.js' */
/** @import { Connection } from './connection.js' */
/** @import { Credentials, Token } from './credentials.js' */

/**
 * @typedef {object} View Describes how to fill the shadow root.
 * @property {unknown[]} dependencies The view is mounted again when any of these changes.
 * @property {(i18n: I18n, root: ShadowRoot) => MountedView} mount
 */

/**
 * @typedef {object} MountedView A view that is in the shadow root.
 * @property {() => void} dispose
 * @property {() => void} refresh Runs at each update that does not mount the view again.
 */

const BOOLEAN_ATTRIBUTES = ['guest', 'popup', 'sign-out'];
const CREDENTIAL_ATTRIBUTES = ['token-url', 'token', 'tenant', 'guest'];

/**
 * An element that holds a connection while it is in the page. Changes to its attributes and properties take effect
 * together in a microtask, so their order does not matter, and moving the element within the page ends nothing.
 */
export class TidingsElement extends HTMLElement {
  static observedAttributes = [...CREDENTIAL_ATTRIBUTES, 'lang'];
  /** @protected */
  binding = new ConnectionBinding();
  #root = this.attachShadow({ mode: 'open' });
  #styleNames;
  /** @type {'missing' | 'loading' | 'loaded'} */
  #styleState = 'missing';
  /** @type {{client?: TidingsClient, token?: Token, strings?: Strings}} Holds the properties that the app has set. */
  #properties = {};
  #credentialsChangedTick = 0;
  #mountedTick = 0;
  /** Is true once a sign-out has removed the fixed token. No other credentials count until the app sets new ones. */
  #hasLostToken = false;
  /** @type {Promise<void> | undefined} */
  #signingOut;
  /** @type {TidingsClient | undefined} The last `tidings-client` event was about this client. */
  #announcedClient;
  /** @type {(MountedView & {dependencies: unknown[]}) | undefined} */
  #mountedView;
  #isUpdateQueued = false;
  #onPoolChange = () => this.update();

  /** @param {string[]} styleNames Names the files in `styles/` that the element needs. */
  constructor(styleNames) {
    super();
    this.#styleNames = styleNames;
  }

  /** Returns the client in use, which the app may set. There is none while it is unknown whose a new token is. */
  get client() {
    if (this.#hasLostToken) return this.binding.lastConnection?.client;
    return this.#properties.client ?? this.binding.client;
  }

  set client(client) {
    if ((client ?? undefined) === this.#properties.client) return;
    this.#properties.client = client ?? undefined;
    this.#onNewCredentials();
  }

  get token() {
    return this.#properties.token;
  }

  set token(token) {
    // A framework that renders before the element is defined puts the token in the attribute, and never removes it.
    this.removeAttribute('token');
    if (token === this.#properties.token && !this.#hasLostToken) return;
    this.#properties.token = token;
    this.#onNewCredentials();
  }

  get strings() {
    return this.#properties.strings;
  }

  set strings(strings) {
    this.#properties.strings = strings ?? undefined;
    this.update();
  }

  /**
   * Resolves once nothing of the user is shown, stored or connected in any tab of this origin.
   * @returns {Promise<void>}
   */
  signOut() {
    this.#signingOut ??= this.#signOut().finally(() => {
      this.#signingOut = undefined;
    });
    return this.#signingOut;
  }

  connectedCallback() {
    this.#mountedTick = nextTick();
    poolListeners.add(this.#onPoolChange);
    this.update();
  }

  disconnectedCallback() {
    poolListeners.delete(this.#onPoolChange);
    this.update();
  }

  /**
   * @param {string} name
   * @param {string | null} oldValue
   * @param {string | null} newValue
   */
  attributeChangedCallback(name, oldValue, newValue) {
    if (CREDENTIAL_ATTRIBUTES.includes(name) && oldValue !== newValue) this.#onNewCredentials();
    else this.update();
  }

  /** @protected */
  get hasCredentials() {
    return hasSource(this.#credentials());
  }

  /** @protected */
  get isSignedOut() {
    return this.#hasLostToken || this.binding.isSignedOut;
  }

  /**
   * Returns the connection whose user `signOut` would sign out.
   * @protected
   * @returns {Connection | undefined}
   */
  get lastConnection() {
    return this.binding.lastConnection;
  }

  /**
   * Returns an attribute's value. A boolean attribute of "false" counts as absent, since some frameworks write that.
   * @protected
   * @param {string} name
   */
  readAttribute(name) {
    const value = this.getAttribute(name) ?? undefined;
    return value === 'false' && BOOLEAN_ATTRIBUTES.includes(name) ? undefined : value;
  }

  /**
   * Passes properties that were set before the element was defined to their setters, which they would otherwise hide.
   * @protected
   * @param {string[]} subclassProperties
   */
  adoptEarlyProperties(subclassProperties) {
    for (const name of ['client', 'token', 'strings', ...subclassProperties]) {
      if (!Object.hasOwn(this, name)) continue;
      const value = Reflect.get(this, name);
      Reflect.deleteProperty(this, name);
      Reflect.set(this, name, value);
    }
  }

  /**
   * Brings the connection and the view up to date in a microtask.
   * @protected
   */
  update() {
    if (this.#isUpdateQueued) return;
    this.#isUpdateQueued = true;
    queueMicrotask(() => {
      this.#isUpdateQueued = false;
      this.#syncConnection();
      this.#render();
      this.#announceClient();
    });
  }

  /**
   * A subclass overrides this to say what the element should show.
   * @protected
   * @returns {View | undefined}
   */
  view() {
    return undefined;
  }

  /** @returns {Credentials} */
  #credentials() {
    const token = this.#properties.token ?? this.readAttribute('token');
    const tokenPath = this.readAttribute('token-url');
    // A route or a function may answer for someone else at each mount, and a fixed token cannot.
    const mountedTick = isFixedToken(token) ? 0 : this.#mountedTick;
    return {
      client: this.#properties.client,
      token,
      tokenUrl: tokenPath && new URL(tokenPath, document.baseURI).href,
      tenant: this.readAttribute('tenant'),
      guest: this.readAttribute('guest'),
      givenTick: Math.max(this.#credentialsChangedTick, mountedTick),
    };
  }

  #onNewCredentials() {
    this.#credentialsChangedTick = nextTick();
    this.#hasLostToken = false;
    this.update();
  }

  #syncConnection() {
    const { binding } = this;
    // A token that was set after the sign-out is the next user's, and stays.
    if (binding.isSignedOut && this.#credentialsChangedTick < binding.endedTick) this.#dropFixedToken();

    const wantsConnection = this.isConnected && !this.#hasLostToken;
    binding.setCredentials(wantsConnection ? this.#credentials() : NO_CREDENTIALS);
  }

  /** A fixed token would sign the user in again if the element, or a copy of it, were mounted later. */
  #dropFixedToken() {
    const { client, token } = this.#credentials();
    if (client || !isFixedToken(token)) return;
    this.token = undefined;
    this.#hasLostToken = true;
  }

  async #signOut() {
    // The app may have changed the credentials since the last update.
    this.#syncConnection();
    const signingOut = signOut(this.#credentials(), this.lastConnection);

    // The screen is cleared at once, without waiting for the hub or for other tabs.
    this.binding.markSignedOut();
    this.#syncConnection();
    this.#render();

    await signingOut;
    this.dispatchEvent(new Event('tidings-sign-out', { bubbles: true, composed: true }));
  }

  #announceClient() {
    const { client } = this;
    if (!client || client === this.#announcedClient) return;
    this.#announcedClient = client;
    this.dispatchEvent(new Event('tidings-client', { bubbles: true, composed: true }));
  }

  #render() {
    if (this.isConnected && this.#styleState === 'missing') this.#loadStyles();

    const view = this.isConnected && this.#styleState === 'loaded' ? this.view() : undefined;
    const locale = localeOf(this);
    const dependencies = [locale, JSON.stringify(this.strings), ...(view?.dependencies ?? [])];
    if (view && this.#mountedView && shallowEqual(dependencies, this.#mountedView.dependencies)) {
      this.#mountedView.refresh();
      return;
    }

    this.#mountedView?.dispose();
    this.#root.replaceChildren();
    const mounted = view?.mount(createI18n(locale, this.strings), this.#root);
    this.#mountedView = mounted && { dependencies, ...mounted };
  }

  /** After a failure, the update that follows tries again. */
  async #loadStyles() {
    this.#styleState = 'loading';
    const isLoaded = await adoptStyles(this.#root, this.#styleNames);
    this.#styleState = isLoaded ? 'loaded' : 'missing';
    this.update();
  }
}

/** @param {Token | undefined} token */
const isFixedToken = (token) => typeof token === 'string' && token !== '';
