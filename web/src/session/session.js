// A `Session` is what every view of one mounted <tidings-chat> is given. It holds the client, the language, and the
// state that is not in the client's store, such as which conversation is open. Whoever changes that state calls
// `redraw`, and all views then draw themselves again from it.

import { activeViewingOf } from '../../../clients/js/src/state/store.js';
import { openDialog } from '../ui/dialog.js';
import { h } from '../ui/dom.js';
import { draftsOf } from './drafts.js';
import { ReadMarkers } from './read-markers.js';
/** @import { Conversation, Message, TidingsClient, ViewedConversation } from './client.js' */
/** @import { Notifier } from './notifier.js' */
/** @import { Profile } from '../ui/avatar.js' */
/** @import { Child } from '../ui/dom.js' */
/** @import { I18n } from '../text/i18n.js' */

/**
 * @typedef {object} ConversationRef Names a conversation to show, by its id or by the other person in it.
 * @property {string} [id] Is absent until the conversation `with` someone is found or created.
 * @property {Profile} [with]
 * @property {number} [seq] Names the message to scroll to.
 * @property {boolean} [wantsFocus] Is true until the conversation's pane has taken the focus.
 */

/**
 * @typedef {object} Layout Holds what the element's attributes ask for.
 * @property {ConversationRef} [onlyConversation] If this is set, the chat shows it alone, without the inbox.
 * @property {boolean} isPopup
 * @property {Notifier} [notifier] If this is set, the chat offers "Notify me".
 * @property {() => Promise<void>} [signOut] If this is set, the chat offers "Sign out".
 */

/** @typedef {Conversation | ViewedConversation} ReadableConversation Its `me` is null if the user is only a viewer. */
/** @typedef {(message: Message, context: {own: boolean, client: TidingsClient}) => Child} RenderMessage */

const TOAST_MS = 5000;
const MAX_HELD_TIMELINES = 20;
const VISIBLE_CHARACTER = /[^\s\p{Default_Ignorable_Code_Point}]/u;
/** Captures the first characters of a guest's id, which tell guests without a name apart. */
const GUEST_CODE = /^guest:(.{4})/;

/** @param {string | undefined} userId */
export const isGuestId = (userId) => !!userId?.startsWith('guest:');

export class Session {
  /** This element contains the chat, its menus and its dialogs. */
  frame = h('div', { class: 'frame' });
  toastText = '';
  /** Is true while it is unknown whose a new token is. Nothing is drawn or sent then. */
  isPaused = false;
  /** @type {{render?: RenderMessage, version: number}} Holds the app's `renderMessage`, and counts its changes. */
  renderer = { version: 0 };
  #toastTimer = 0;
  /** @type {Map<string, () => void>} Maps each held conversation to its release function, the oldest first. */
  #heldTimelines = new Map();

  /**
   * @param {TidingsClient} client
   * @param {I18n} i18n
   * @param {Layout} layout
   * @param {() => void} redraw
   */
  constructor(client, i18n, layout, redraw) {
    this.client = client;
    this.i18n = i18n;
    this.t = i18n.t;
    this.layout = layout;
    this.redraw = redraw;
    /** Names the open conversation, if there is one. */
    this.selected = layout.onlyConversation;
    /** Is false only while a popup is closed. */
    this.isExpanded = !layout.isPopup;
    /** Holds unsent text, by conversation. */
    this.drafts = draftsOf(client);
    this.readMarkers = new ReadMarkers(this);
  }

  get snapshot() {
    return this.client.getSnapshot();
  }

  get myId() {
    return this.snapshot.me?.id;
  }

  get isGuest() {
    return isGuestId(this.myId);
  }

  get isOnline() {
    return this.snapshot.connection.state === 'online';
  }

  /** @param {boolean} isPaused */
  setPaused(isPaused) {
    if (isPaused === this.isPaused) return;
    this.isPaused = isPaused;
    this.redraw();
  }

  /**
   * Opens a conversation, unless the chat is fixed to a single one.
   * @param {string} id
   * @param {{seq?: number, focus?: boolean}} [options]
   */
  open(id, { seq, focus = true } = {}) {
    if (!this.layout.onlyConversation) this.selected = { id, seq, wantsFocus: focus };
    this.redraw();
  }

  /** Goes back to the inbox. Returns false, and leaves the conversation open, if the chat has no inbox. */
  closeConversation() {
    const hasInbox = !this.layout.onlyConversation;
    if (hasInbox) this.selected = undefined;
    this.redraw();
    return hasInbox;
  }

  /**
   * Opens or closes the popup.
   * @param {boolean} isExpanded
   */
  setExpanded(isExpanded) {
    if (!this.layout.isPopup) return;
    const isOpening = isExpanded && !this.isExpanded;
    if (isOpening && this.selected) this.selected.wantsFocus = true;
    this.isExpanded = isExpanded;
    this.redraw();
  }

  /** @param {RenderMessage | undefined} render */
  setRenderer(render) {
    if (render !== this.renderer.render) this.renderer = { render, version: this.renderer.version + 1 };
    this.redraw();
  }

  /**
   * Loads a conversation's messages. Those of the last few conversations stay in the store, to be read again offline.
   * @param {string} conversationId
   * @param {number} [around] Gives the `seq` to load around, in place of the newest messages.
   */
  holdTimeline(conversationId, around) {
    const { loaded, release } = this.client.holdTimeline(conversationId, { around });
    this.releaseTimeline(conversationId);
    this.#heldTimelines.set(conversationId, release);

    if (this.#heldTimelines.size > MAX_HELD_TIMELINES) {
      const [oldestId] = this.#heldTimelines.keys();
      this.releaseTimeline(oldestId);
    }
    return loaded;
  }

  /** @param {string} conversationId */
  releaseTimeline(conversationId) {
    const release = this.#heldTimelines.get(conversationId);
    release?.();
    this.#heldTimelines.delete(conversationId);
  }

  dispose() {
    clearTimeout(this.#toastTimer);
    this.readMarkers.dispose();
    for (const release of this.#heldTimelines.values()) release();
  }

  /** @param {Promise<unknown>} call */
  toastOnError(call) {
    return call.catch((error) => this.showToast(this.i18n.explain(error)));
  }

  /** @param {string} text An empty text hides the toast. */
  showToast(text) {
    this.toastText = text;
    clearTimeout(this.#toastTimer);
    if (text) this.#toastTimer = setTimeout(() => this.showToast(''), TOAST_MS);
    this.redraw();
  }

  /**
   * @param {string} title
   * @param {Child[]} content
   * @param {{label: string, run: () => unknown}} [submit]
   */
  openDialog(title, content, submit) {
    const { t, explain } = this.i18n;
    return openDialog(title, content, submit, { parent: this.frame, cancel: t('cancel'), close: t('close'), explain });
  }

  /**
   * Asks "are you sure?" in a dialog, and calls `run` if the user agrees.
   * @param {'block' | 'leave' | 'delete'} action
   * @param {() => unknown} run
   * @param {string} [effect] Says what the action does, in place of the usual sentence.
   */
  confirm(action, run, effect = this.t(`${action}Effect`)) {
    const { t } = this;
    this.openDialog(t(`${action}Question`), [h('p', {}, effect)], { label: t(action), run });
  }

  /**
   * Returns one of the user's conversations if the store holds it.
   * @param {string | undefined} id
   */
  conversation(id) {
    return this.snapshot.conversations.find((conversation) => conversation.id === id);
  }

  /**
   * Returns one of the user's conversations, or an open group that they are viewing.
   * @param {string | undefined} id
   * @returns {ReadableConversation | undefined}
   */
  readableConversation(id) {
    return this.conversation(id) ?? activeViewingOf(this.snapshot, id ?? '')?.conversation;
  }

  /**
   * Returns a message if the store holds it.
   * @param {string} conversationId
   * @param {string | null | undefined} messageId
   */
  loadedMessage(conversationId, messageId) {
    const timeline = this.snapshot.timelines.get(conversationId);
    return timeline?.messages.findLast(({ id }) => id === messageId);
  }

  /**
   * @param {string | null} userId Null stands for the app's backend.
   * @returns {Profile}
   */
  profileById(userId) {
    if (userId === null) return { id: '', name: this.t('system') };
    return this.profileOf(this.snapshot.users.get(userId) ?? { id: userId });
  }

  /**
   * Picks a name for a user that is never blank.
   * @param {{id: string, displayName?: string | null, username?: string | null}} user
   * @returns {Profile}
   */
  profileOf({ id, displayName, username }) {
    const name = [displayName, username].find((candidate) => candidate && VISIBLE_CHARACTER.test(candidate));
    if (name) return { id, name };

    const code = id.match(GUEST_CODE)?.[1];
    return { id, name: code ? this.t('guest', { code }) : id };
  }

  /**
   * Erasing a user leaves deleted messages whose sender is unknown. That sender shows as "Deleted user".
   * @param {Message} message
   * @returns {Profile}
   */
  senderProfile({ senderId, deletedAt }) {
    const isErased = senderId && deletedAt && !this.snapshot.users.has(senderId);
    return isErased ? { id: senderId, name: this.t('deletedUser') } : this.profileById(senderId);
  }

  /**
   * Returns the members other than the user. A large group lists only its first members.
   * @param {ReadableConversation} conversation
   */
  otherMembers({ members }) {
    return members.filter(({ user }) => user.id !== this.myId);
  }

  /**
   * Returns the id of the other person in a direct conversation, unless they were erased.
   * @param {ReadableConversation} conversation
   */
  partnerId(conversation) {
    return conversation.type === 'direct' ? this.otherMembers(conversation)[0]?.user.id : undefined;
  }
}
