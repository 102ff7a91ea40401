// Defines <tidings-chat>. It decides whether to show the chat itself or a status sentence such as "You are signed out".
// During an identity check, which is the wait to learn whose a new token is, the chat on the screen stands still.

import { OtherUserError } from '../../../clients/js/src/errors.js';
import { createChat } from '../layout/chat.js';
import { showStatusScreen } from '../layout/status-screen.js';
import { Notifier } from '../session/notifier.js';
import { TidingsElement } from './base.js';
import { ChatHider } from './chat-hider.js';
/** @import { TidingsClient, TidingsError } from '../session/client.js' */
/** @import { ConversationRef, RenderMessage, Session } from '../session/session.js' */
/** @import { I18n } from '../text/i18n.js' */
/** @import { View } from './base.js' */

const LAYOUT_ATTRIBUTES = ['conversation', 'with', 'with-name', 'popup', 'service-worker', 'sign-out'];
/** The warning about missing credentials waits this long, since an app may take a moment to set them. */
const CREDENTIALS_WARNING_MS = 5000;

/** Shows the inbox or a single conversation, either in the element's own place or in a popup. */
export class TidingsChat extends TidingsElement {
  static observedAttributes = [...TidingsElement.observedAttributes, ...LAYOUT_ATTRIBUTES];
  /** @type {RenderMessage | undefined} */
  #renderMessage;
  /** @type {Session | undefined} Is set while the chat is mounted. */
  #session;
  /** @type {((session: Session) => void) | undefined} Holds a call of `open` until there is a chat to open. */
  #pendingOpen;
  /** @type {(string | undefined)[]} Holds the values of `LAYOUT_ATTRIBUTES` that are on the screen. */
  #layoutValues = [];
  #warningTimer = 0;

  constructor() {
    super(['base', 'controls', 'chat', 'inbox', 'conversation', 'messages', 'element']);
    this.adoptEarlyProperties(['renderMessage']);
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
    this.#pendingOpen = (session) => {
      session.setExpanded(true);
      if (conversationId) session.open(conversationId, options);
    };
    this.update();
  }

  /** Closes the popup. */
  close() {
    this.#pendingOpen = undefined;
    this.#session?.setExpanded(false);
  }

  signOut() {
    this.#session?.readMarkers.flushAll();
    return super.signOut();
  }

  connectedCallback() {
    super.connectedCallback();
    clearTimeout(this.#warningTimer);
    this.#warningTimer = setTimeout(() => this.#warnIfNoCredentials(), CREDENTIALS_WARNING_MS);
  }

  disconnectedCallback() {
    // The update that follows may close the client.
    this.#session?.readMarkers.flushAll();
    super.disconnectedCallback();
  }

  /** @protected */
  update() {
    super.update();
    queueMicrotask(() => this.#runPendingOpen());
  }

  /**
   * @protected
   * @returns {View | undefined}
   */
  view() {
    if (this.isSignedOut) return this.#statusView('signed out', ({ t }) => t('signedOut'));

    const { connection, isChecking, isCheckSlow } = this.binding;
    if (isChecking) {
      // The mounted chat keeps its layout, since new attributes may be meant for the next user.
      if (connection?.isOpen && this.#session) return this.#chatView(connection.client);
      return isCheckSlow ? this.#statusView('waiting', ({ t }) => t('checkingUser')) : undefined;
    }

    if (!connection) return undefined;
    if (!connection.isOpen) {
      const { error } = connection.client.getSnapshot().connection;
      return this.#statusView(error, (i18n) => whyClosed(i18n, error));
    }

    this.#layoutValues = LAYOUT_ATTRIBUTES.map((name) => this.readAttribute(name));
    return this.#chatView(connection.client);
  }

  get #isPopup() {
    return this.readAttribute('popup') !== undefined;
  }

  /**
   * @param {unknown} reason Identifies the status, so that the view is mounted again only for another one.
   * @param {(i18n: I18n) => string} getText
   * @returns {View}
   */
  #statusView(reason, getText) {
    const isExpanded = this.#session?.isExpanded ?? false;
    /** @type {View['mount']} */
    const mount = (i18n, root) => {
      showStatusScreen(root, i18n, getText(i18n), { isPopup: this.#isPopup, isExpanded });
      return { dispose() {}, refresh() {} };
    };
    return { dependencies: [reason, this.#isPopup], mount };
  }

  /**
   * @param {TidingsClient} client
   * @returns {View}
   */
  #chatView(client) {
    const [conversationId, withId, withName, popup, serviceWorker, signOut] = this.#layoutValues;
    /** @type {View['mount']} */
    const mount = (i18n, root) => {
      const chat = createChat(client, i18n, {
        onlyConversation: conversationRef(conversationId, withId, withName),
        isPopup: popup !== undefined,
        notifier: serviceWorker ? new Notifier(client, serviceWorker) : undefined,
        signOut: signOut === undefined ? undefined : () => this.signOut(),
      });
      const { session } = chat;
      root.append(session.frame);
      session.setRenderer(this.#renderMessage);
      this.#session = session;
      // The update runs an `open` that was waiting for this session.
      this.update();

      const hider = new ChatHider(root, session);
      const refresh = () => {
        hider.setHidden(this.binding.isCheckSlow);
        session.setPaused(this.binding.isChecking);
      };
      const dispose = () => {
        this.#session = undefined;
        chat.dispose();
      };
      refresh();
      return { refresh, dispose };
    };
    return { dependencies: [client, ...this.#layoutValues], mount };
  }

  #runPendingOpen() {
    if (!this.#session || this.binding.isChecking) return;
    this.#pendingOpen?.(this.#session);
    this.#pendingOpen = undefined;
  }

  #warnIfNoCredentials() {
    if (!this.isConnected || this.hasCredentials || this.isSignedOut || this.lastConnection) return;
    console.warn(
      'Tidings: <tidings-chat> has no token-url, token, client or guest. React drops a function that it renders ' +
        'before the element is defined, so set `token` through a ref.',
    );
  }
}

/**
 * Returns the conversation that the attributes `conversation`, `with` and `with-name` pick, if any.
 * @param {string | undefined} conversationId
 * @param {string | undefined} withId
 * @param {string | undefined} withName
 * @returns {ConversationRef | undefined}
 */
function conversationRef(conversationId, withId, withName) {
  if (conversationId) return { id: conversationId };
  if (withId) return { with: { id: withId, name: withName || withId } };
  return undefined;
}

/**
 * Returns the sentence that tells the user why the client has closed.
 * @param {I18n} i18n
 * @param {TidingsError | null} error
 */
function whyClosed({ t, explain }, error) {
  if (!error) return t('closed');
  if (error.code === 'UNAUTHENTICATED' || error instanceof OtherUserError) return explain(error, t('signInEnded'));
  if (error.code === 'FORBIDDEN') return explain(error, t('shutOut'));
  return explain(error);
}
