import { explain } from './ui/format.js';
/** @import { Conversation, Message, TidingsClient, User } from './client.js' */
/** @import { Face } from './ui/avatar.js' */

/** @typedef {{id: string, seq?: number, focus: boolean}} Place The open conversation, and the message to show in it. */

const TOAST_MS = 5000;
const KNOWN_PEOPLE = 20_000;

/** What the parts of one user's page share, beyond the client's store. */
export class Session {
  /** @type {Place | undefined} */
  place;
  toast = '';
  /** @type {Map<string, string>} Unsent text, by conversation. */
  drafts = new Map();
  /** @type {Map<string, User>} */
  #people = new Map();
  #toastTimer = 0;

  /**
   * @param {TidingsClient} client
   * @param {() => void} redraw
   */
  constructor(client, redraw) {
    this.client = client;
    this.redraw = redraw;
  }

  get snapshot() {
    return this.client.getSnapshot();
  }

  get myId() {
    return this.snapshot.me?.id;
  }

  /**
   * @param {string} id
   * @param {{seq?: number, focus?: boolean}} [options]
   */
  open(id, { seq, focus = true } = {}) {
    this.place = { id, seq, focus };
    this.redraw();
  }

  close() {
    this.place = undefined;
    this.redraw();
  }

  /** @param {Promise<unknown>} call If it fails, the user is told why. */
  attempt(call) {
    return call.catch((error) => {
      this.#showToast(explain(error));
      clearTimeout(this.#toastTimer);
      this.#toastTimer = setTimeout(() => this.#showToast(''), TOAST_MS);
    });
  }

  /** @param {string} id */
  conversation(id) {
    return this.snapshot.conversations.find((conversation) => conversation.id === id);
  }

  /** @param {User[]} users */
  learn(users) {
    if (this.#people.size > KNOWN_PEOPLE) this.#people.clear();
    for (const user of users) this.#people.set(user.id, user);
  }

  /** The other people that this user has come across. */
  contacts() {
    return [...this.#people.keys()].filter((id) => id !== this.myId).map((id) => this.person(id));
  }

  /**
   * @param {string | null} id Null for the backend.
   * @returns {Face}
   */
  person(id) {
    if (id === null) return { id: '', name: 'System' };
    const user = this.#people.get(id);
    return { id, name: user?.displayName || user?.username || id };
  }

  /** @param {Conversation} conversation */
  others({ members }) {
    return members.filter(({ user }) => user.id !== this.myId);
  }

  /**
   * The other party of a direct conversation.
   * @param {Conversation} conversation
   */
  partner(conversation) {
    return conversation.type === 'direct' ? this.others(conversation)[0]?.user.id : undefined;
  }

  /**
   * @param {Conversation} conversation
   * @returns {Face}
   */
  face(conversation) {
    const partner = this.partner(conversation);
    if (partner) return { ...this.person(partner), online: this.snapshot.presence.get(partner)?.online };
    const names = this.others(conversation).map(({ user }) => this.person(user.id).name);
    return { id: conversation.id, name: conversation.title || names.join(', ') || 'Just you', group: true };
  }

  /** @param {Conversation} conversation */
  mayManage({ type, members }) {
    return type === 'group' && members.some(({ user, role }) => user.id === this.myId && role !== 'member');
  }

  /** @param {string} text */
  #showToast(text) {
    this.toast = text;
    this.redraw();
  }
}

/**
 * A message in one line.
 * @param {Message} message
 */
export function excerpt({ body, attachments, deletedAt }) {
  if (deletedAt) return 'Message deleted';
  return body?.slice(0, 200) || attachments.map(({ name }) => name).join(', ') || '…';
}

/**
 * Why a conversation takes no messages, if so.
 * @param {Conversation} conversation
 */
export function whyReadOnly({ status, me }) {
  if (me.isBlocked) return 'You have blocked this person.';
  if (me.isBlockedBy) return 'You cannot write to this person.';
  return status === 'closed' ? 'This conversation is closed.' : undefined;
}
