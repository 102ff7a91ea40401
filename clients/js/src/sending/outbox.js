// Holds each message from the app's `send` until it shows in its timeline, and keeps the store's `pending`. A
// conversation's messages go out one at a time, in order. Each is retried under the same `clientId`, by which the hub
// recognises a repeat. If the app gave a `storage`, unsent messages are saved there for the client's next run.

import { TidingsError, asTidingsError } from '../errors.js';
import { newClientId } from '../ids.js';
import { lastSeqOf } from '../state/reduce-timeline.js';
import { OUTBOX_CAPACITY, sendKeyOf } from './saved-sends.js';
import { withEntry } from '../state/store.js';
import { wellFormed } from '../text.js';
/** @import { Parts } from '../engine.js' */
/** @import { SavedSends } from './saved-sends.js' */
/** @import { Draft, Message, Pending } from '../types.js' */

/**
 * @typedef {object} Entry One message in the outbox.
 * @property {Pending} pending What the store shows of it.
 * @property {AbortController} removal It aborts when the entry is removed, which ends the wait for a retry.
 * @property {Message} [message] The hub's copy, once the hub is known to have stored it.
 * @property {boolean} [isPreview] Whether it is from an earlier run and only shown, as it may be another user's.
 */

/** Sends messages until the outcome of each is known. */
export class Outbox {
  #parts;
  #post;
  /** @type {Entry[]} These are in the order of sending. */
  #entries = [];
  /** @type {Map<string, Promise<void>>} Maps a conversation's id to the end of its last queued send. */
  #queueTails = new Map();
  /** @type {SavedSends | undefined} */
  #savedSends;
  /** @type {Promise<void> | undefined} New sends wait for this, so that the saved ones are queued before them. */
  #restored;
  #resolveRestored = () => {};
  #hasRestoreBegun = false;

  /**
   * @param {Parts} parts
   * @param {(conversationId: string, json: object) => Promise<Message>} post Makes one attempt to send a message.
   * @param {boolean} willRestore Whether `restore` is going to be called.
   */
  constructor(parts, post, willRestore) {
    this.#parts = parts;
    this.#post = post;
    if (willRestore) {
      this.#restored = new Promise((resolve) => {
        this.#resolveRestored = resolve;
      });
    }
  }

  /**
   * Starts to save unsent messages, and shows those of an earlier run without sending them.
   * @param {SavedSends} savedSends They belong to the likely user, whom the hub has not confirmed yet.
   */
  async preview(savedSends) {
    if (this.#savedSends === savedSends) return;
    const earlierSends = await this.#switchStorage(savedSends);
    if (this.#hasRestoreBegun || this.#parts.scheduler.closed) return;

    const previews = this.#addEarlierSends(earlierSends);
    for (const entry of previews) entry.isPreview = true;
  }

  /**
   * Starts to save unsent messages, and sends those of an earlier run.
   * @param {SavedSends} savedSends They belong to the user, who is known for certain.
   */
  async restore(savedSends) {
    const { scheduler } = this.#parts;
    if (this.#hasRestoreBegun) return;
    this.#hasRestoreBegun = true;

    // A storage that never answers must not hold up new sends for ever.
    const timer = setTimeout(() => this.stopWaitingForRestore(), scheduler.timing.timeout);
    const earlierSends = await this.#switchStorage(savedSends);
    clearTimeout(timer);
    if (scheduler.closed) return;

    this.#removePreviews();
    const restored = this.#addEarlierSends(earlierSends);
    for (const entry of restored) {
      if (entry.pending.state === 'sending') this.#enqueue(entry);
    }
    this.stopWaitingForRestore();
  }

  stopWaitingForRestore() {
    this.#resolveRestored();
  }

  /** Drops every unsent message, and stops saving. */
  abandon() {
    this.#savedSends = undefined;
    this.#removeWhere(() => true);
  }

  /**
   * Shows a draft as pending, and resolves once the hub has stored it. It replaces an entry with the same `clientId`.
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
    const pending = { ...draft, conversationId, clientId, createdAt, state: 'sending', error: null };
    const entry = newEntry(pending);

    const key = sendKeyOf(pending);
    this.#entries = this.#entries.filter((existing) => sendKeyOf(existing.pending) !== key);
    this.#entries.push(entry);
    this.#updateStore(conversationId);
    if (!this.#parts.scheduler.closed) this.#save(pending);

    const sent = this.#restored ? this.#restored.then(() => this.#enqueue(entry)) : this.#enqueue(entry);
    // A failure shows in the store, so callers need not handle it.
    sent.catch(() => {});
    return sent;
  }

  /** @param {string} clientId */
  retry(clientId) {
    const failed = this.#entries.find(({ pending }) => pending.clientId === clientId && pending.state === 'failed');
    if (!failed) return Promise.reject(new TidingsError('NOT_FOUND', 'no failed message has this clientId'));
    return this.send(failed.pending.conversationId, failed.pending);
  }

  /** @param {string} clientId */
  discard(clientId) {
    this.#removeWhere(({ pending }) => pending.clientId === clientId);
  }

  /**
   * Removes the sent messages that the timeline shows, or is not going to show. Any other stays pending, so that it
   * does not vanish from the screen while the timeline waits for the messages before it.
   * @param {string} conversationId
   */
  removeDelivered(conversationId) {
    const { snapshot, userId } = this.#parts.store;
    const timeline = snapshot.timelines.get(conversationId);
    const isInConversation = (/** @type {Entry} */ entry) => entry.pending.conversationId === conversationId;

    // A message's event may arrive although the answer to its send is late or lost.
    for (const entry of this.#entries.filter(isInConversation)) {
      entry.message ??= timeline?.messages.findLast(
        ({ clientId, senderId }) => clientId === entry.pending.clientId && senderId === userId,
      );
    }

    this.#removeWhere((entry) => {
      if (!isInConversation(entry) || !entry.message) return false;
      return !timeline || timeline.hasNewer || lastSeqOf(timeline) >= entry.message.seq;
    });
  }

  /**
   * Removes from the storage the sends of a conversation that has gone, since no view would offer to discard them.
   * @param {string} conversationId
   */
  unsave(conversationId) {
    for (const { pending } of this.#entries) {
      if (pending.conversationId === conversationId) this.#savedSends?.remove(pending);
    }
  }

  /** Removes every message that the hub has stored. If its database was restored, they may never reach a timeline. */
  removeAllSent() {
    this.#removeWhere((entry) => Boolean(entry.message));
  }

  /**
   * Saves to `savedSends` from here on, and moves this run's sends there.
   * @param {SavedSends} savedSends
   * @returns {Promise<Pending[]>} The sends that it holds.
   */
  #switchStorage(savedSends) {
    const previous = this.#savedSends;
    this.#savedSends = savedSends;
    const loading = savedSends.load();

    for (const { pending } of this.#entries.filter(({ isPreview }) => !isPreview)) {
      if (previous !== savedSends) previous?.remove(pending);
      this.#save(pending);
    }
    return loading;
  }

  /**
   * Puts the sends of an earlier run before those of this run, and returns the entries that this has added.
   * @param {Pending[]} sends
   * @returns {Entry[]}
   */
  #addEarlierSends(sends) {
    const knownKeys = new Set(this.#entries.map(({ pending }) => sendKeyOf(pending)));
    const added = sends.filter((pending) => !knownKeys.has(sendKeyOf(pending))).map(newEntry);
    this.#entries = [...added, ...this.#entries];
    for (const id of conversationIdsOf(added)) this.#updateStore(id);
    return added;
  }

  /** Takes the previews out of the store, and leaves them in the storage. */
  #removePreviews() {
    const previews = this.#entries.filter(({ isPreview }) => isPreview);
    this.#entries = this.#entries.filter(({ isPreview }) => !isPreview);
    for (const id of conversationIdsOf(previews)) this.#updateStore(id);
  }

  /**
   * Delivers an entry once the earlier ones of its conversation have succeeded or failed.
   * @param {Entry} entry
   */
  #enqueue(entry) {
    const { conversationId } = entry.pending;
    const earlier = this.#queueTails.get(conversationId) ?? Promise.resolve();
    const sent = earlier.then(() => this.#deliver(entry));

    const removeQueueIfEmpty = () => {
      if (this.#queueTails.get(conversationId) === tail) this.#queueTails.delete(conversationId);
    };
    /** @type {Promise<void>} */
    const tail = sent.catch(() => {}).then(removeQueueIfEmpty);
    this.#queueTails.set(conversationId, tail);
    return sent;
  }

  /** @param {Entry} entry */
  async #deliver(entry) {
    const { conversationId } = entry.pending;
    const attempt = async () => {
      if (entry.message) return entry.message;
      if (!this.#entries.includes(entry)) throw new TidingsError('CANCELLED', 'the message was discarded');
      return this.#post(conversationId, requestBodyOf(entry.pending));
    };

    try {
      entry.message = await this.#parts.scheduler.retry(attempt, entry.removal.signal);
      entry.pending = { ...entry.pending, state: 'sent' };
      return entry.message;
    } catch (error) {
      entry.pending = { ...entry.pending, state: 'failed', error: asTidingsError(error) };
      throw error;
    } finally {
      this.removeDelivered(conversationId);
      if (this.#entries.includes(entry)) {
        this.#updateStore(conversationId);
        this.#save(entry.pending);
      }
    }
  }

  /**
   * Brings the storage up to date with a send's state.
   * @param {Pending} pending
   */
  #save(pending) {
    const { conversationId, streaming, state, error } = pending;
    // A streamed message is never saved, since nobody would write the rest of it after a reload.
    if (streaming) return;
    // If the client or its token failed, the message itself was not refused. It stays saved for the next run to send.
    if (error && (error.status == null || error.status === 401)) return;

    const isConversationGone = error?.code === 'NOT_FOUND' && !this.#parts.store.conversation(conversationId);
    if (state === 'sent' || isConversationGone) this.#savedSends?.remove(pending);
    else this.#savedSends?.save(pending);
  }

  /** @param {(entry: Entry) => boolean} shouldRemove */
  #removeWhere(shouldRemove) {
    const removed = new Set(this.#entries.filter(shouldRemove));
    this.#entries = this.#entries.filter((entry) => !removed.has(entry));
    for (const { pending, removal } of removed) {
      removal.abort();
      this.#savedSends?.remove(pending);
      this.#updateStore(pending.conversationId);
    }
  }

  /** @param {string} conversationId */
  #updateStore(conversationId) {
    const { store } = this.#parts;
    const sends = this.#entries.map(({ pending }) => pending).filter((send) => send.conversationId === conversationId);
    store.set({ pending: withEntry(store.snapshot.pending, conversationId, sends.length ? sends : undefined) });
  }
}

/** @type {(pending: Pending) => Entry} */
const newEntry = (pending) => ({ pending, removal: new AbortController() });

/** @param {Entry[]} entries */
const conversationIdsOf = (entries) => new Set(entries.map(({ pending }) => pending.conversationId));

/** @param {Pending} pending */
function requestBodyOf({ attachments, body, ...fields }) {
  // These fields are for the store alone, and JSON leaves out what is undefined.
  const omitted = { conversationId: undefined, createdAt: undefined, state: undefined, error: undefined };
  const attachmentIds = attachments?.map(({ id }) => id);
  return { ...fields, ...omitted, body: typeof body === 'string' ? wellFormed(body) : body, attachmentIds };
}
