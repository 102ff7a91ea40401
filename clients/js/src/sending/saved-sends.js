import { TidingsError } from '../errors.js';
/** @import { MessageStorage, Pending } from '../types.js' */

export const OUTBOX_CAPACITY = 1000;

/** @type {WeakMap<MessageStorage, Promise<void>>} The last change under way, of any client, in an async storage. */
const changing = new WeakMap();

/** @param {Pending} send */
export const keyOf = ({ conversationId, clientId }) => `${conversationId} ${clientId}`;

/** @typedef {{url: string, tenant: string, owner: string}} Place Whose sends these are, and for which hub. */

/** @param {Place} place */
export const storageKeyOf = ({ url, tenant, owner }) => `tidings:unsent:${url} ${tenant} ${owner}`;

/**
 * @param {string} storageKey
 * @returns {Place | undefined} Nothing, unless the key is one of `storageKeyOf`.
 */
export function placeOf(storageKey) {
  const [, url, tenant, owner] = storageKey.match(/^tidings:unsent:(\S+) (\S+) (.+)$/s) ?? [];
  return owner ? { url, tenant, owner } : undefined;
}

/**
 * One user's unsent messages in the app's storage. Tabs share it, so each change reads the list anew and touches
 * only its own entries. A storage that fails leaves the messages in memory.
 */
export class SavedSends {
  #storage;
  /** @type {Map<string, Pending | undefined>} The changes that are not written yet. */
  #changes = new Map();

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
    await changing.get(this.#storage);
    try {
      return parse(await this.#storage.getItem(this.storageKey));
    } catch {
      return [];
    }
  }

  /**
   * @param {string} key
   * @param {Pending | undefined} send Absent to remove it.
   */
  put(key, send) {
    const isPlanned = this.#changes.size > 0;
    this.#changes.set(key, send);
    if (!isPlanned) this.#inTurn(() => this.#write()).catch(() => {});
  }

  clear() {
    this.#changes.clear();
    return this.#inTurn(() => this.#storage.removeItem(this.storageKey));
  }

  #write() {
    const changes = this.#changes;
    this.#changes = new Map();
    /** @param {string | null | undefined} text */
    const merge = (text) => {
      const sends = new Map(parse(text).map((send) => [keyOf(send), send]));
      for (const [key, send] of changes) {
        if (send) sends.set(key, send);
        else sends.delete(key);
      }
      if (!sends.size) return this.#storage.removeItem(this.storageKey);
      const plain = [...sends.values()].slice(-OUTBOX_CAPACITY).map(({ error, ...send }) => ({
        ...send,
        error: error && { code: error.code, message: error.message, status: error.status },
      }));
      return this.#storage.setItem(this.storageKey, JSON.stringify(plain));
    };
    const text = this.#storage.getItem(this.storageKey);
    return text && typeof text === 'object' ? text.then(merge) : merge(text);
  }

  /**
   * With `localStorage` the change is made before this returns, so a page that closes next does not lose it.
   * @param {() => unknown} change
   */
  async #inTurn(change) {
    const storage = this.#storage;
    const before = changing.get(storage);
    const result = before ? before.then(change) : change();
    if (!result) return;
    const leave = () => void (changing.get(storage) === done && changing.delete(storage));
    /** @type {Promise<void>} */
    const done = Promise.resolve(result).then(leave, leave);
    changing.set(storage, done);
    await result;
  }
}

/**
 * @param {string | null | undefined} text
 * @returns {Pending[]}
 */
function parse(text) {
  try {
    /** @type {any[]} */
    const sends = JSON.parse(text ?? '[]');
    return sends
      .filter((it) => [it?.conversationId, it?.clientId, it?.createdAt].every((field) => typeof field === 'string'))
      .filter(({ attachments }) => (attachments ?? []).every?.((/** @type {any} */ file) => file?.id))
      .map(({ error, ...send }) => ({
        ...send,
        state: error ? 'failed' : 'sending',
        error: error ? new TidingsError(error.code, error.message, { status: error.status }) : null,
      }));
  } catch {
    return [];
  }
}
