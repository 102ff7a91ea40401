import { TidingsError, asTidingsError } from '../errors.js';
import { newClientId } from '../ids.js';
import { lastSeqOf } from '../state/reduce.js';
import { OUTBOX_CAPACITY, keyOf } from './saved-sends.js';
import { withEntry } from '../state/store.js';
import { wellFormed } from '../text.js';
/** @import { Parts } from '../engine.js' */
/** @import { SavedSends } from './saved-sends.js' */
/** @import { Draft, Message, Pending } from '../types.js' */

/**
 * @typedef {object} Entry
 * @property {Pending} shown
 * @property {AbortController} discarded
 * @property {Message} [stored]
 * @property {boolean} [isPreview] It was saved by an earlier run, and may turn out to be another user's.
 */

/** Sends each conversation's messages in order, and repeats each under one `clientId` until the outcome is known. */
export class Outbox {
  #parts;
  #post;
  /** @type {Entry[]} */
  #entries = [];
  /** @type {Map<string, Promise<unknown>>} */
  #lastInLine = new Map();
  /** @type {SavedSends | undefined} */
  #saved;
  /** @type {Promise<void> | undefined} Holds new sends back until the saved ones are in line before them. */
  #gate;
  #openGate = () => {};
  #isRestored = false;

  /**
   * @param {Parts} parts
   * @param {(conversationId: string, json: object) => Promise<Message>} post
   * @param {boolean} awaitsSaved Whether `restore` is going to be called.
   */
  constructor(parts, post, awaitsSaved) {
    this.#parts = parts;
    this.#post = post;
    if (awaitsSaved) this.#gate = new Promise((resolve) => (this.#openGate = resolve));
  }

  /**
   * Saves the unsent messages from now on, and shows those of an earlier run without sending them.
   * @param {SavedSends} saved Those of the likely user.
   */
  async preview(saved) {
    if (this.#saved === saved) return;
    const sends = await this.#useStorage(saved);
    if (this.#isRestored || this.#parts.pacer.closed) return;
    for (const entry of this.#takeUp(sends)) entry.isPreview = true;
  }

  /**
   * Saves the unsent messages from now on, and sends those of an earlier run.
   * @param {SavedSends} saved Those of the user, who is certain now.
   */
  async restore(saved) {
    const { pacer } = this.#parts;
    if (this.#isRestored) return;
    this.#isRestored = true;
    const timer = setTimeout(() => this.stopWaiting(), pacer.timing.timeout);
    const sends = await this.#useStorage(saved);
    clearTimeout(timer);
    if (pacer.closed) return;
    const previews = this.#entries.filter(({ isPreview }) => isPreview);
    this.#entries = this.#entries.filter(({ isPreview }) => !isPreview);
    for (const id of conversationsOf(previews)) this.#show(id);
    for (const entry of this.#takeUp(sends)) if (entry.shown.state === 'sending') this.#lineUp(entry);
    this.stopWaiting();
  }

  stopWaiting() {
    this.#openGate();
  }

  /** Drops every unsent message, and saves none from now on. */
  abandon() {
    this.#saved = undefined;
    this.#remove(() => true);
  }

  /**
   * @param {string} conversationId
   * @param {Draft} draft
   * @returns {Promise<Message>}
   */
  send(conversationId, draft) {
    if (this.#entries.length >= OUTBOX_CAPACITY) {
      return Promise.reject(new TidingsError('OUTBOX_FULL', `${OUTBOX_CAPACITY} messages are pending already`));
    }
    const { clientId = newClientId() } = draft;
    const createdAt = new Date().toISOString();
    /** @type {Pending} */
    const shown = { ...draft, conversationId, clientId, createdAt, state: 'sending', error: null };
    const entry = { shown, discarded: new AbortController() };
    const key = keyOf(shown);
    this.#entries = [...this.#entries.filter((other) => keyOf(other.shown) !== key), entry];
    this.#show(conversationId);
    if (!this.#parts.pacer.closed) this.#save(shown);
    const sent = this.#gate?.then(() => this.#lineUp(entry)) ?? this.#lineUp(entry);
    sent.catch(() => {});
    return sent;
  }

  /** @param {string} clientId */
  retry(clientId) {
    const failed = this.#entries.find(({ shown }) => shown.clientId === clientId && shown.state === 'failed');
    if (!failed) return Promise.reject(new TidingsError('NOT_FOUND', 'no failed message has this clientId'));
    return this.send(failed.shown.conversationId, failed.shown);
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

  /** @param {string} conversationId One that has gone, so that no view would offer to discard its saved sends. */
  unsave(conversationId) {
    for (const { shown } of this.#entries) {
      if (shown.conversationId === conversationId) this.#saved?.put(keyOf(shown), undefined);
    }
  }

  /** After a restore, a stored message may never come. */
  forgetSent() {
    this.#remove((entry) => !!entry.stored);
  }

  /**
   * Moves this run's sends to another place in the storage.
   * @param {SavedSends} saved
   * @returns {Promise<Pending[]>} What was there.
   */
  #useStorage(saved) {
    const previous = this.#saved;
    this.#saved = saved;
    const loading = saved.load();
    for (const { shown } of this.#entries.filter(({ isPreview }) => !isPreview)) {
      if (previous !== saved) previous?.put(keyOf(shown), undefined);
      this.#save(shown);
    }
    return loading;
  }

  /**
   * Puts the sends of an earlier run before this run's.
   * @param {Pending[]} sends
   * @returns {Entry[]} Those that were not here yet.
   */
  #takeUp(sends) {
    const known = new Set(this.#entries.map(({ shown }) => keyOf(shown)));
    const earlier = sends.filter((shown) => !known.has(keyOf(shown)));
    const entries = earlier.map((shown) => ({ shown, discarded: new AbortController() }));
    this.#entries = [...entries, ...this.#entries];
    for (const id of conversationsOf(entries)) this.#show(id);
    return entries;
  }

  /** @param {Entry} entry */
  #lineUp(entry) {
    const { conversationId } = entry.shown;
    const sent = Promise.resolve(this.#lastInLine.get(conversationId)).then(() => this.#deliver(entry));
    // A failure shows in the store, so callers need not handle it.
    /** @type {Promise<unknown>} */
    const done = sent
      .catch(() => {})
      .then(() => this.#lastInLine.get(conversationId) === done && this.#lastInLine.delete(conversationId));
    this.#lastInLine.set(conversationId, done);
    return sent;
  }

  /** @param {Entry} entry */
  async #deliver(entry) {
    const { conversationId } = entry.shown;
    const attempt = async () => {
      if (entry.stored) return entry.stored;
      if (!this.#entries.includes(entry)) throw new TidingsError('CANCELLED', 'the message was discarded');
      return this.#post(conversationId, requestOf(entry.shown));
    };
    try {
      entry.stored = await this.#parts.pacer.persist(attempt, entry.discarded.signal);
      entry.shown = { ...entry.shown, state: 'sent' };
      return entry.stored;
    } catch (error) {
      entry.shown = { ...entry.shown, state: 'failed', error: asTidingsError(error) };
      throw error;
    } finally {
      this.settle(conversationId);
      if (this.#entries.includes(entry)) {
        this.#show(conversationId);
        this.#save(entry.shown);
      }
    }
  }

  /** @param {Pending} shown */
  #save(shown) {
    // After a reload nobody would write the rest of a stream.
    if (shown.streaming) return;
    // What failed with the client or its token was not refused, and stays saved for the next client to send.
    if (shown.error && (shown.error.status ?? 401) === 401) return;
    const isLost = shown.error?.code === 'NOT_FOUND' && !this.#parts.store.conversation(shown.conversationId);
    this.#saved?.put(keyOf(shown), shown.state === 'sent' || isLost ? undefined : shown);
  }

  /** @param {(entry: Entry) => boolean} isDone */
  #remove(isDone) {
    const done = new Set(this.#entries.filter(isDone));
    this.#entries = this.#entries.filter((entry) => !done.has(entry));
    for (const { shown, discarded } of done) {
      discarded.abort();
      this.#saved?.put(keyOf(shown), undefined);
      this.#show(shown.conversationId);
    }
  }

  /** @param {string} conversationId */
  #show(conversationId) {
    const { store } = this.#parts;
    const shown = this.#entries.map((entry) => entry.shown).filter((it) => it.conversationId === conversationId);
    store.set({ pending: withEntry(store.snapshot.pending, conversationId, shown.length ? shown : undefined) });
  }
}

/** @param {Entry[]} entries */
const conversationsOf = (entries) => new Set(entries.map(({ shown }) => shown.conversationId));

/** @param {Pending} send */
function requestOf({ attachments, body, ...fields }) {
  const local = { conversationId: undefined, createdAt: undefined, state: undefined, error: undefined };
  const attachmentIds = attachments?.map(({ id }) => id);
  return { ...fields, ...local, body: typeof body === 'string' ? wellFormed(body) : body, attachmentIds };
}
