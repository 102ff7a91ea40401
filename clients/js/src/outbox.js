import { TidingsError, asTidingsError } from './errors.js';
import { newClientId } from './ids.js';
import { lastSeqOf } from './reduce.js';
import { withEntry } from './store.js';
/** @import { Parts } from './engine.js' */
/** @import { Draft, Message, Pending } from './types.js' */

/**
 * @typedef {object} Entry
 * @property {Pending} shown
 * @property {object} json
 * @property {Message} [stored]
 */

const CAPACITY = 1000;

/** Sends each conversation's messages in order, and repeats each under one `clientId` until the outcome is known. */
export class Outbox {
  #parts;
  #post;
  /** @type {Entry[]} */
  #entries = [];
  /** @type {Map<string, Promise<unknown>>} */
  #lastInLine = new Map();

  /**
   * @param {Parts} parts
   * @param {(conversationId: string, json: object) => Promise<Message>} post
   */
  constructor(parts, post) {
    this.#parts = parts;
    this.#post = post;
  }

  /**
   * @param {string} conversationId
   * @param {Draft} draft
   * @returns {Promise<Message>}
   */
  send(conversationId, draft) {
    if (this.#entries.length >= CAPACITY) {
      return Promise.reject(new TidingsError('OUTBOX_FULL', `${CAPACITY} messages are pending already`));
    }
    const { attachments, clientId = newClientId(), ...fields } = draft;
    const json = { ...fields, clientId, attachmentIds: attachments?.map(({ id }) => id) };
    const createdAt = new Date().toISOString();
    /** @type {Entry} */
    const entry = { json, shown: { ...draft, conversationId, clientId, createdAt, state: 'sending', error: null } };
    const isRepeated = (/** @type {Entry} */ { shown }) =>
      shown.clientId === clientId && shown.conversationId === conversationId;
    this.#entries = [...this.#entries.filter((other) => !isRepeated(other)), entry];
    this.#show(conversationId);

    const sent = Promise.resolve(this.#lastInLine.get(conversationId)).then(() => this.#deliver(entry));
    // A failure shows in the store, so callers need not handle it.
    /** @type {Promise<unknown>} */
    const done = sent
      .catch(() => {})
      .then(() => this.#lastInLine.get(conversationId) === done && this.#lastInLine.delete(conversationId));
    this.#lastInLine.set(conversationId, done);
    return sent;
  }

  /** @param {string} clientId */
  retry(clientId) {
    const failed = this.#entries.find(({ shown }) => shown.clientId === clientId && shown.state === 'failed');
    if (!failed) return Promise.reject(new TidingsError('NOT_FOUND', 'no failed message has this clientId'));
    const { conversationId, body, type, metadata, mentions, replyTo, attachments, streaming } = failed.shown;
    return this.send(conversationId, { clientId, body, type, metadata, mentions, replyTo, attachments, streaming });
  }

  /** @param {string} clientId */
  discard(clientId) {
    this.#remove(({ shown }) => shown.clientId === clientId);
  }

  /**
   * Takes out what the timeline now shows, or is not going to.
   * @param {string} conversationId
   */
  settle(conversationId) {
    const { snapshot, userId } = this.#parts.store;
    const timeline = snapshot.timelines.get(conversationId);
    this.#remove((entry) => {
      const { clientId } = entry.shown;
      if (entry.shown.conversationId !== conversationId) return false;
      const shown = timeline?.messages.findLast((it) => it.clientId === clientId && it.senderId === userId);
      entry.stored ??= shown;
      return !!entry.stored && (!timeline || timeline.hasNewer || lastSeqOf(timeline) >= entry.stored.seq);
    });
  }

  /** After a restore, a stored message may never come. */
  forgetSent() {
    this.#remove((entry) => !!entry.stored);
  }

  /** @param {Entry} entry */
  async #deliver(entry) {
    const { conversationId } = entry.shown;
    const attempt = async () => {
      if (entry.stored) return entry.stored;
      if (!this.#entries.includes(entry)) throw new TidingsError('CANCELLED', 'the message was discarded');
      return this.#post(conversationId, entry.json);
    };
    try {
      entry.stored = await this.#parts.pacer.persist(attempt);
      entry.shown = { ...entry.shown, state: 'sent' };
      return entry.stored;
    } catch (error) {
      entry.shown = { ...entry.shown, state: 'failed', error: asTidingsError(error) };
      throw error;
    } finally {
      this.settle(conversationId);
      if (this.#entries.includes(entry)) this.#show(conversationId);
    }
  }

  /** @param {(entry: Entry) => boolean} isDone */
  #remove(isDone) {
    const done = new Set(this.#entries.filter(isDone));
    this.#entries = this.#entries.filter((entry) => !done.has(entry));
    for (const { shown } of done) this.#show(shown.conversationId);
  }

  /** @param {string} conversationId */
  #show(conversationId) {
    const { store } = this.#parts;
    const shown = this.#entries.map((entry) => entry.shown).filter((it) => it.conversationId === conversationId);
    store.set({ pending: withEntry(store.snapshot.pending, conversationId, shown.length ? shown : undefined) });
  }
}
