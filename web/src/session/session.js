import { openDialog } from '../ui/dialog.js';
import { h } from '../ui/dom.js';
/** @import { Conversation, Message, TidingsClient } from './client.js' */
/** @import { Notifier } from './notifier.js' */
/** @import { Face } from '../ui/avatar.js' */
/** @import { Child } from '../ui/dom.js' */
/** @import { Words } from '../text/i18n.js' */

/**
 * @typedef {object} Place The open conversation.
 * @property {string} [id] Absent until the conversation `with` someone is found or made.
 * @property {Face} [with]
 * @property {number} [seq] The message to show in it.
 * @property {boolean} [focus]
 */

/**
 * @typedef {object} Layout
 * @property {Place} [only] The one thread to show, without the inbox.
 * @property {boolean} isPopup
 * @property {Notifier} [notifier]
 * @property {() => Promise<void>} [signOut]
 */

/** @typedef {(message: Message, context: {own: boolean, client: TidingsClient}) => Child} RenderMessage */

const TOAST_MS = 5000;
const HELD_TIMELINES = 20;
const VISIBLE = /[^\s\p{Default_Ignorable_Code_Point}]/u;

/** @type {WeakMap<TidingsClient, Map<string, string>>} They outlive an element that is drawn anew. */
const DRAFTS = new WeakMap();

/**
 * @param {TidingsClient} client
 * @returns {Map<string, string>}
 */
function draftsOf(client) {
  const drafts = DRAFTS.get(client) ?? new Map();
  DRAFTS.set(client, drafts);
  return drafts;
}

/**
 * @param {TidingsClient} old
 * @param {TidingsClient} next Must be the same user's.
 */
export function handOverDrafts(old, next) {
  const drafts = draftsOf(next);
  for (const [key, text] of draftsOf(old)) if (!drafts.get(key)) drafts.set(key, text);
}

/** @param {TidingsClient} client */
export const forgetDrafts = (client) => draftsOf(client).clear();

/** @param {string | undefined} id */
export const isGuestId = (id) => !!id?.startsWith('guest:');

/** What the parts of one element share, beyond the client's store. */
export class Session {
  /** Holds the chat, its menus and its dialogs. */
  frame = h('div', { class: 'frame' });
  toast = '';
  /** True while it is unknown whose a new token is. Nothing is drawn or sent then. */
  isPaused = false;
  /** @type {{render?: RenderMessage, edition: number}} */
  renderer = { edition: 0 };
  #toastTimer = 0;
  /** @type {Map<string, () => void>} */
  #timelines = new Map();

  /**
   * @param {TidingsClient} client
   * @param {Words} words
   * @param {Layout} layout
   * @param {() => void} redraw
   */
  constructor(client, words, layout, redraw) {
    this.client = client;
    this.words = words;
    this.t = words.t;
    this.layout = layout;
    this.redraw = redraw;
    this.place = layout.only;
    /** False while a popup is closed. */
    this.isExpanded = !layout.isPopup;
    /** Unsent text, by conversation. */
    this.drafts = draftsOf(client);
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
   * @param {string} id
   * @param {{seq?: number, focus?: boolean}} [options]
   */
  open(id, { seq, focus = true } = {}) {
    if (!this.layout.only) this.place = { id, seq, focus };
    this.redraw();
  }

  /** @returns {boolean} Whether there is an inbox to go back to. */
  close() {
    this.place = this.layout.only && this.place;
    this.redraw();
    return !this.place;
  }

  /** @param {boolean} isExpanded */
  expand(isExpanded) {
    if (!this.layout.isPopup) return;
    if (isExpanded && !this.isExpanded && this.place) this.place.focus = true;
    this.isExpanded = isExpanded;
    this.redraw();
  }

  /** @param {RenderMessage | undefined} render */
  setRenderer(render) {
    if (render !== this.renderer.render) this.renderer = { render, edition: this.renderer.edition + 1 };
    this.redraw();
  }

  /**
   * The last few timelines stay in the store, so that they can be read again without a link.
   * @param {string} id
   * @param {number} [around]
   */
  hold(id, around) {
    const { loaded, release } = this.client.holdTimeline(id, { around });
    this.#release(id);
    this.#timelines.set(id, release);
    if (this.#timelines.size > HELD_TIMELINES) this.#release([...this.#timelines.keys()][0]);
    return loaded;
  }

  dispose() {
    clearTimeout(this.#toastTimer);
    for (const release of this.#timelines.values()) release();
  }

  /** @param {Promise<unknown>} call If it fails, the user is told why. */
  attempt(call) {
    return call.catch((error) => this.tell(this.words.explain(error)));
  }

  /** @param {string} text */
  tell(text) {
    this.toast = text;
    clearTimeout(this.#toastTimer);
    if (text) this.#toastTimer = setTimeout(() => this.tell(''), TOAST_MS);
    this.redraw();
  }

  /**
   * @param {string} title
   * @param {Child[]} content
   * @param {{label: string, run: () => unknown}} [submit]
   */
  dialog(title, content, submit) {
    const { t, explain } = this.words;
    return openDialog(title, content, submit, { parent: this.frame, cancel: t('cancel'), close: t('close'), explain });
  }

  /**
   * @param {'block' | 'leave' | 'delete'} deed
   * @param {() => unknown} run
   */
  confirm(deed, run) {
    const { t } = this;
    this.dialog(t(`${deed}Question`), [h('p', {}, t(`${deed}Effect`))], { label: t(deed), run });
  }

  /** @param {string | undefined} id */
  conversation(id) {
    return this.snapshot.conversations.find((conversation) => conversation.id === id);
  }

  /**
   * @param {string | null} id Null for the backend.
   * @returns {Face}
   */
  person(id) {
    if (id === null) return { id: '', name: this.t('system') };
    return this.face(this.snapshot.users.get(id) ?? { id });
  }

  /**
   * @param {{id: string, displayName?: string | null, username?: string | null}} user
   * @returns {Face}
   */
  face({ id, displayName, username }) {
    const code = id.match(/^guest:(.{4})/)?.[1];
    const name = [displayName, username].find((it) => it && VISIBLE.test(it));
    return { id, name: name ?? (code ? this.t('guest', { code }) : id) };
  }

  /**
   * An erasure leaves tombstones whose sender has no profile.
   * @param {Message} message
   * @returns {Face}
   */
  sender({ senderId, deletedAt }) {
    const isErased = senderId && deletedAt && !this.snapshot.users.has(senderId);
    return isErased ? { id: senderId, name: this.t('deletedUser') } : this.person(senderId);
  }

  /**
   * The other people among the first members.
   * @param {Conversation} conversation
   */
  others({ members }) {
    return members.filter(({ user }) => user.id !== this.myId);
  }

  /**
   * The other party of a direct conversation, unless they were erased.
   * @param {Conversation} conversation
   */
  partner(conversation) {
    return conversation.type === 'direct' ? this.others(conversation)[0]?.user.id : undefined;
  }

  /** @param {string} id */
  #release(id) {
    this.#timelines.get(id)?.();
    this.#timelines.delete(id);
  }
}
