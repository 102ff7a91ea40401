import { OtherUserError } from '../../../clients/js/src/errors.js';
import { chat } from '../layout/chat.js';
import { notice } from '../layout/status-screen.js';
import { Notifier } from '../session/notifier.js';
import { TidingsElement } from './base.js';
import { Curtain } from './chat-hider.js';
/** @import { TidingsClient, TidingsError } from '../session/client.js' */
/** @import { RenderMessage, Session } from '../session/session.js' */
/** @import { Words } from '../text/i18n.js' */
/** @import { View } from './base.js' */

const LAYOUT = ['conversation', 'with', 'with-name', 'popup', 'service-worker', 'sign-out'];
/** An app may take a moment to give the element its credentials. */
const CREDENTIALS_DUE_MS = 5000;

/** <tidings-chat>: the inbox or one thread, in its place or behind a launcher. */
export class TidingsChat extends TidingsElement {
  static observedAttributes = [...TidingsElement.observedAttributes, ...LAYOUT];
  /** @type {RenderMessage | undefined} */
  #renderMessage;
  /** @type {Session | undefined} */
  #session;
  /** @type {((session: Session) => void) | undefined} What was asked before there was anything to show. */
  #wish;
  /** @type {(string | undefined)[]} The values of `LAYOUT` that are on the screen. */
  #layout = [];
  #credentialsTimer = 0;

  constructor() {
    super(['base', 'controls', 'chat', 'inbox', 'conversation', 'messages', 'element']);
    this.adoptProperties(['renderMessage']);
  }

  get renderMessage() {
    return this.#renderMessage;
  }

  set renderMessage(render) {
    this.#renderMessage = render;
    this.#session?.setRenderer(render);
  }

  /**
   * Opens the popup, and a conversation if one is named.
   * @param {string} [conversationId]
   * @param {{focus?: boolean}} [options]
   */
  open(conversationId, options) {
    this.#wish = (session) => {
      session.expand(true);
      if (conversationId) session.open(conversationId, options);
    };
    this.update();
  }

  /** Closes the popup. */
  close() {
    this.#wish = undefined;
    this.#session?.expand(false);
  }

  connectedCallback() {
    super.connectedCallback();
    clearTimeout(this.#credentialsTimer);
    this.#credentialsTimer = setTimeout(() => this.#warnIfBlank(), CREDENTIALS_DUE_MS);
  }

  /** @protected */
  update() {
    super.update();
    queueMicrotask(() => this.#grantWish());
  }

  /**
   * @protected
   * @returns {View | undefined}
   */
  view() {
    const { connection, isChecking, isWaiting } = this.holder;
    if (this.isSignedOut) return this.#noticeView('signed out', ({ t }) => t('signedOut'));
    // During a check, the chat that is there stays as it is. New attributes may be meant for the next user.
    if (connection?.isOpen && !isChecking) this.#layout = LAYOUT.map((name) => this.setting(name));
    if (connection?.isOpen && (!isChecking || this.#session)) return this.#chatView(connection.client);
    if (isChecking) return isWaiting ? this.#noticeView('waiting', ({ t }) => t('checkingUser')) : undefined;
    if (!connection) return undefined;
    const { error } = connection.client.getSnapshot().connection;
    return this.#noticeView(error, (words) => endText(words, error));
  }

  get #isPopup() {
    return this.setting('popup') !== undefined;
  }

  /**
   * @param {unknown} reason
   * @param {(words: Words) => string} text
   * @returns {View}
   */
  #noticeView(reason, text) {
    const isExpanded = this.#session?.isExpanded ?? false;
    /** @type {View['mount']} */
    const mount = (words, root) => {
      notice(root, words, text(words), { isPopup: this.#isPopup, isExpanded });
      return { dispose() {}, refresh() {} };
    };
    return { basis: [reason, this.#isPopup], mount };
  }

  /**
   * @param {TidingsClient} client
   * @returns {View}
   */
  #chatView(client) {
    const [id, userId, name, popup, serviceWorker, signOut] = this.#layout;
    /** @type {View['mount']} */
    const mount = (words, root) => {
      const { session, dispose } = chat(client, words, {
        only: id ? { id } : userId ? { with: { id: userId, name: name || userId } } : undefined,
        isPopup: popup !== undefined,
        notifier: serviceWorker ? new Notifier(client, serviceWorker) : undefined,
        signOut: signOut === undefined ? undefined : () => this.signOut(),
      });
      root.append(session.frame);
      session.setRenderer(this.#renderMessage);
      this.#session = session;
      this.update();
      const curtain = new Curtain(root, session);
      const refresh = () => {
        curtain.set(this.holder.isWaiting);
        session.setPaused(this.holder.isChecking);
      };
      refresh();
      return {
        refresh,
        dispose: () => {
          this.#session = undefined;
          dispose();
        },
      };
    };
    return { basis: [client, ...this.#layout], mount };
  }

  #grantWish() {
    if (!this.#session || this.holder.isChecking) return;
    this.#wish?.(this.#session);
    this.#wish = undefined;
  }

  #warnIfBlank() {
    if (!this.isConnected || this.hasCredentials || this.isSignedOut || this.lastConnection) return;
    console.warn(
      'Tidings: <tidings-chat> has no token-url, token, client or guest. React drops a function that it renders ' +
        'before the element is defined, so set `token` through a ref.',
    );
  }
}

/**
 * @param {Words} words
 * @param {TidingsError | null} error Why the client has closed.
 */
function endText({ t, explain }, error) {
  if (!error) return t('closed');
  if (error.code === 'UNAUTHENTICATED' || error instanceof OtherUserError) return explain(error, t('signInEnded'));
  return error.code === 'FORBIDDEN' ? explain(error, t('shutOut')) : explain(error);
}
