// Saves a user's unsent messages in the app's storage, so that they outlive a reload. They are one JSON list under one
// key. Tabs share that list, so each write reads it anew and changes only its own entries. The storage may be
// synchronous, like `localStorage`, or asynchronous, like AsyncStorage; if it fails, the messages live in memory alone.

import { TidingsError } from '../errors.js';
/** @import { MessageStorage, Pending } from '../types.js' */

/** @typedef {{url: string, tenant: string, owner: string}} StorageScope Names the hub, tenant and user of a list. */

/** At most this many messages are pending at once, in memory and in the storage alike. */
export const OUTBOX_CAPACITY = 1000;

/** @type {WeakMap<MessageStorage, Promise<void>>} Maps an asynchronous storage to the last write of any client. */
const lastWrites = new WeakMap();

/**
 * Returns the key that identifies a send within a list.
 * @param {Pending} send
 */
export const sendKeyOf = ({ conversationId, clientId }) => `${conversationId} ${clientId}`;

/** @param {StorageScope} scope */
export const storageKeyOf = ({ url, tenant, owner }) => `tidings:unsent:${url} ${tenant} ${owner}`;

/**
 * Parses a key that `storageKeyOf` has made. Returns undefined for any other key.
 * @param {string} storageKey
 * @returns {StorageScope | undefined}
 */
export function parseStorageKey(storageKey) {
  const match = storageKey.match(/^tidings:unsent:(\S+) (\S+) (.+)$/s);
  if (!match) return undefined;
  const [, url, tenant, owner] = match;
  return { url, tenant, owner };
}

/** Reads and changes one user's list of unsent messages. */
export class SavedSends {
  #storage;
  /** @type {Map<string, Pending | undefined>} Maps a send's key to its new value, or to undefined for a removal. */
  #unwrittenChanges = new Map();

  /**
   * @param {MessageStorage} storage
   * @param {string} storageKey
   */
  constructor(storage, storageKey) {
    this.#storage = storage;
    this.storageKey = storageKey;
  }

  /** @returns {Promise<Pending[]>} */
  async load() {
    await lastWrites.get(this.#storage);
    try {
      return parseSends(await this.#storage.getItem(this.storageKey));
    } catch {
      return [];
    }
  }

  /** @param {Pending} send */
  save(send) {
    this.#queueChange(sendKeyOf(send), send);
  }

  /** @param {Pending} send */
  remove(send) {
    this.#queueChange(sendKeyOf(send), undefined);
  }

  clear() {
    this.#unwrittenChanges.clear();
    return this.#runInTurn(() => this.#storage.removeItem(this.storageKey));
  }

  /**
   * @param {string} key
   * @param {Pending | undefined} send
   */
  #queueChange(key, send) {
    const isWriteQueued = this.#unwrittenChanges.size > 0;
    this.#unwrittenChanges.set(key, send);
    if (!isWriteQueued) this.#runInTurn(() => this.#writeChanges()).catch(() => {});
  }

  /** Reads the list, and writes it back with the changes. It awaits nothing, so as to stay synchronous if it can. */
  #writeChanges() {
    const changes = this.#unwrittenChanges;
    this.#unwrittenChanges = new Map();

    /** @param {string | null | undefined} json */
    const mergeAndWrite = (json) => {
      const sends = new Map(parseSends(json).map((send) => [sendKeyOf(send), send]));
      for (const [key, send] of changes) {
        if (send) sends.set(key, send);
        else sends.delete(key);
      }
      if (!sends.size) return this.#storage.removeItem(this.storageKey);
      return this.#storage.setItem(this.storageKey, serializeSends([...sends.values()]));
    };

    const item = this.#storage.getItem(this.storageKey);
    const isPromise = typeof item === 'object' && item !== null;
    return isPromise ? item.then(mergeAndWrite) : mergeAndWrite(item);
  }

  /**
   * Runs a write after all earlier ones to the same storage. With `localStorage` it is done before this returns, so a
   * page that closes next does not lose it.
   * @param {() => unknown} write
   */
  async #runInTurn(write) {
    const storage = this.#storage;
    const previous = lastWrites.get(storage);
    const writing = previous ? previous.then(write) : write();
    // A synchronous storage returns nothing, and leaves nothing to wait for.
    if (!writing) return;

    const forgetIfLast = () => {
      if (lastWrites.get(storage) === settled) lastWrites.delete(storage);
    };
    /** @type {Promise<void>} */
    const settled = Promise.resolve(writing).then(forgetIfLast, forgetIfLast);
    lastWrites.set(storage, settled);
    await writing;
  }
}

/** @param {Pending[]} sends */
function serializeSends(sends) {
  const records = sends.slice(-OUTBOX_CAPACITY).map(({ error, ...send }) => ({
    ...send,
    error: error && { code: error.code, message: error.message, status: error.status },
  }));
  return JSON.stringify(records);
}

/**
 * Parses a saved list. Anything may have written to the storage, so whatever is malformed is left out.
 * @param {string | null | undefined} json
 * @returns {Pending[]}
 */
function parseSends(json) {
  try {
    /** @type {any[]} */
    const records = JSON.parse(json ?? '[]');
    return records.filter(isValidRecord).map(({ error, ...send }) => ({
      ...send,
      state: error ? 'failed' : 'sending',
      error: error ? new TidingsError(error.code, error.message, { status: error.status }) : null,
    }));
  } catch {
    return [];
  }
}

/** @param {any} record */
function isValidRecord(record) {
  const requiredFields = [record?.conversationId, record?.clientId, record?.createdAt];
  if (!requiredFields.every((field) => typeof field === 'string')) return false;

  const attachments = record.attachments ?? [];
  return Array.isArray(attachments) && attachments.every((file) => file?.id);
}
