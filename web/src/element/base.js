import { localeOf, words } from '../text/i18n.js';
import { watchers } from './connection-pool.js';
import { isSame, keyOf, moment } from './credentials.js';
import { Holder } from './binding.js';
import { signOut } from './sign-out.js';
import { adoptStyles } from './styles.js';
/** @import { TidingsClient } from '../session/client.js' */
/** @import { Strings } from '../text/strings.js' */
/** @import { Words } from '../text/i18n.js' */
/** @import { Connection } from './connection.js' */
/** @import { Credentials, Token } from './credentials.js' */

/**
 * @typedef {object} View How to fill the shadow root.
 * @property {unknown[]} basis It is mounted again when this changes.
 * @property {(words: Words, root: ShadowRoot) => Mounted} mount
 */

/**
 * @typedef {object} Mounted
 * @property {() => void} dispose
 * @property {() => void} refresh Called at each update that does not mount it again.
 */

const SWITCHES = ['guest', 'popup', 'sign-out'];
const CREDENTIALS = ['token-url', 'token', 'tenant', 'guest'];

/**
 * What both elements do: hold a connection while they are in the page, and follow their attributes and properties.
 * Changes take effect together in a microtask, so their order does not matter, and a move in the page ends nothing.
 */
export class TidingsElement extends HTMLElement {
  static observedAttributes = [...CREDENTIALS, 'lang'];
  /** @protected */
  holder = new Holder();
  #root = this.attachShadow({ mode: 'open' });
  #styles;
  /** @type {'missing' | 'loading' | 'loaded'} */
  #styling = 'missing';
  /** @type {{client?: TidingsClient, token?: Token, strings?: Strings}} */
  #given = {};
  /** The moment at which its credentials last changed. */
  #changedAt = 0;
  #mountedAt = 0;
  /** Whether a sign-out has taken its fixed token. It then uses no other credentials until it is given some. */
  #hasLostToken = false;
  /** @type {Promise<void> | undefined} */
  #signingOut;
  /** @type {TidingsClient | undefined} */
  #announcedClient;
  /** @type {(Mounted & {basis: unknown[]}) | undefined} */
  #view;
  #isDue = false;
  #watch = () => this.update();

  /** @param {string[]} styles */
  constructor(styles) {
    super();
    this.#styles = styles;
  }

  /** The client in use, or the app's own to use. There is none while it is unknown whose a new token is. */
  get client() {
    if (this.#hasLostToken) return this.holder.lastConnection?.client;
    return this.#given.client ?? this.holder.client;
  }

  set client(client) {
    if ((client ?? undefined) === this.#given.client) return;
    this.#given.client = client ?? undefined;
    this.#noteNewCredentials();
  }

  get token() {
    return this.#given.token;
  }

  set token(token) {
    // A framework that renders before the element is defined puts the token here, and never takes it out again.
    this.removeAttribute('token');
    if (token === this.#given.token && !this.#hasLostToken) return;
    this.#given.token = token;
    this.#noteNewCredentials();
  }

  get strings() {
    return this.#given.strings;
  }

  set strings(strings) {
    this.#given.strings = strings ?? undefined;
    this.update();
  }

  /**
   * When it resolves, nothing of the user is shown, stored or connected in any tab of this origin.
   * @returns {Promise<void>}
   */
  signOut() {
    this.#signingOut ??= this.#signOut().finally(() => (this.#signingOut = undefined));
    return this.#signingOut;
  }

  connectedCallback() {
    this.#mountedAt = moment();
    watchers.add(this.#watch);
    this.update();
  }

  disconnectedCallback() {
    watchers.delete(this.#watch);
    this.update();
  }

  /**
   * @param {string} name
   * @param {string | null} before
   * @param {string | null} after
   */
  attributeChangedCallback(name, before, after) {
    if (CREDENTIALS.includes(name) && before !== after) this.#noteNewCredentials();
    else this.update();
  }

  /** @protected */
  get hasCredentials() {
    return keyOf(this.#credentials()).length > 0;
  }

  /** @protected */
  get isSignedOut() {
    return this.#hasLostToken || this.holder.isSignedOut;
  }

  /**
   * @protected
   * @returns {Connection | undefined} The connection whose user `signOut` is for.
   */
  get lastConnection() {
    return this.holder.lastConnection;
  }

  /**
   * Some frameworks write a switch that is off as "false".
   * @protected
   * @param {string} name An attribute's.
   */
  setting(name) {
    const value = this.getAttribute(name) ?? undefined;
    return value === 'false' && SWITCHES.includes(name) ? undefined : value;
  }

  /**
   * A property that was set before the element was defined hides its accessor.
   * @protected
   * @param {string[]} names
   */
  adoptProperties(names) {
    for (const name of ['client', 'token', 'strings', ...names].filter((it) => Object.hasOwn(this, it))) {
      const value = Reflect.get(this, name);
      Reflect.deleteProperty(this, name);
      Reflect.set(this, name, value);
    }
  }

  /** @protected */
  update() {
    if (this.#isDue) return;
    this.#isDue = true;
    queueMicrotask(() => {
      this.#isDue = false;
      this.#connect();
      this.#show();
      this.#announceClient();
    });
  }

  /**
   * @protected
   * @returns {View | undefined}
   */
  view() {
    return undefined;
  }

  /** @returns {Credentials} */
  #credentials() {
    const { client } = this.#given;
    const token = this.#given.token ?? this.setting('token');
    const address = this.setting('token-url');
    const tokenUrl = address && new URL(address, document.baseURI).href;
    // A route or a function may answer for someone else at each mount, and a fixed token cannot.
    const since = token && typeof token === 'string' ? this.#changedAt : Math.max(this.#changedAt, this.#mountedAt);
    return { client, token, tokenUrl, tenant: this.setting('tenant'), guest: this.setting('guest'), since };
  }

  #noteNewCredentials() {
    this.#changedAt = moment();
    this.#hasLostToken = false;
    this.update();
  }

  #connect() {
    const { holder } = this;
    // A token that was set after the sign-out is the next user's.
    if (holder.isSignedOut && this.#changedAt < holder.endedAt) this.#dropFixedToken();
    holder.follow(this.isConnected && !this.#hasLostToken ? this.#credentials() : { since: 0 });
  }

  /** It would sign the user in again if the element, or a copy of it, were mounted later. */
  #dropFixedToken() {
    const { client, token } = this.#credentials();
    if (client || !token || typeof token !== 'string') return;
    this.token = undefined;
    this.#hasLostToken = true;
  }

  async #signOut() {
    this.#connect();
    const signingOut = signOut(this.#credentials(), this.lastConnection);
    this.holder.markSignedOut();
    this.#connect();
    this.#show();
    await signingOut;
    this.dispatchEvent(new Event('tidings-sign-out', { bubbles: true, composed: true }));
  }

  #announceClient() {
    const { client } = this;
    if (!client || client === this.#announcedClient) return;
    this.#announcedClient = client;
    this.dispatchEvent(new Event('tidings-client', { bubbles: true, composed: true }));
  }

  #show() {
    if (this.isConnected && this.#styling === 'missing') this.#loadStyles();
    const view = this.isConnected && this.#styling === 'loaded' ? this.view() : undefined;
    const locale = localeOf(this);
    const basis = [locale, JSON.stringify(this.strings), ...(view?.basis ?? [])];
    if (view && this.#view && isSame(basis, this.#view.basis)) return this.#view.refresh();
    this.#view?.dispose();
    this.#root.replaceChildren();
    this.#view = view && { basis, ...view.mount(words(locale, this.strings), this.#root) };
  }

  async #loadStyles() {
    this.#styling = 'loading';
    this.#styling = (await adoptStyles(this.#root, this.#styles)) ? 'loaded' : 'missing';
    this.update();
  }
}
