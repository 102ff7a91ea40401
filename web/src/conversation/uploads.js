import { h, line } from '../ui/dom.js';
import { icon, iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
/** @import { Upload } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @typedef {{key: string, name: string, stop: AbortController, upload?: Upload}} Entry */

const FILES_PER_MESSAGE = 10;

/** The files of the message that is being written. Each uploads as soon as it is chosen. */
export class Uploads {
  element = h('ul', { class: 'files' });
  #show = keyed(this.element);
  #session;
  #conversationId;
  #count = 0;
  /** @type {Set<Entry>} */
  #entries = new Set();

  /**
   * @param {Session} session
   * @param {() => Promise<string>} conversationId
   */
  constructor(session, conversationId) {
    this.#session = session;
    this.#conversationId = conversationId;
  }

  get done() {
    return [...this.#entries].flatMap(({ upload }) => upload ?? []);
  }

  get isBusy() {
    return this.done.length < this.#entries.size;
  }

  /** @param {File[]} files */
  add(files) {
    for (const file of files) this.#session.attempt(this.#upload(file));
  }

  /** @param {Upload[]} uploads Those of a message that was not sent. */
  restore(uploads) {
    for (const upload of uploads)
      this.#entries.add({ key: upload.id, name: upload.name, stop: new AbortController(), upload });
  }

  clear() {
    for (const { stop } of this.#entries) stop.abort();
    this.#entries.clear();
  }

  draw() {
    const { t } = this.#session;
    const chip = (/** @type {Entry} */ entry) => {
      const remove = iconButton('close', t('removeFile', { name: entry.name }), () => this.#remove(entry));
      return h(
        'li',
        { class: 'row' },
        entry.upload ? icon('check', t('uploaded')) : icon('clock', t('uploading')),
        line(entry.name),
        remove,
      );
    };
    this.#show([...this.#entries].map((entry) => item(entry.key, !entry.upload, () => chip(entry))));
  }

  /** @param {File} file */
  async #upload(file) {
    if (this.#entries.size >= FILES_PER_MESSAGE)
      throw new Error(this.#session.t('tooManyFiles', { count: FILES_PER_MESSAGE }));
    /** @type {Entry} */
    const entry = { key: String(this.#count++), name: file.name, stop: new AbortController() };
    this.#entries.add(entry);
    this.#session.redraw();
    try {
      entry.upload = await this.#session.client.upload(await this.#conversationId(), file, {
        signal: entry.stop.signal,
      });
      this.#session.redraw();
    } catch (error) {
      if (entry.stop.signal.aborted) return;
      this.#remove(entry);
      throw error;
    }
  }

  /** @param {Entry} entry */
  #remove(entry) {
    entry.stop.abort();
    this.#entries.delete(entry);
    this.#session.redraw();
  }
}
