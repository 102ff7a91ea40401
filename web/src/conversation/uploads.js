// Holds the files of the message that is being written, and lists them in the composer. Each file starts to upload as
// soon as it is chosen, so that sending the message need only name it.

import { h, line } from '../ui/dom.js';
import { icon, iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
/** @import { Upload } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/**
 * @typedef {object} ChosenFile
 * @property {string} key
 * @property {string} name
 * @property {AbortController} controller Cancels the upload.
 * @property {Upload} [upload] Is set once the hub has the file.
 */

const MAX_FILES_PER_MESSAGE = 10;

export class Uploads {
  element = h('ul', { class: 'files' });
  #show = keyed(this.element);
  #session;
  #getConversationId;
  #nextKey = 0;
  /** @type {Set<ChosenFile>} */
  #files = new Set();

  /**
   * @param {Session} session
   * @param {() => Promise<string>} getConversationId May have to create the conversation first.
   */
  constructor(session, getConversationId) {
    this.#session = session;
    this.#getConversationId = getConversationId;
  }

  get finished() {
    return [...this.#files].flatMap(({ upload }) => upload ?? []);
  }

  get isBusy() {
    return this.finished.length < this.#files.size;
  }

  /** @param {File[]} files */
  add(files) {
    for (const file of files) this.#session.toastOnError(this.#upload(file));
  }

  /**
   * Takes back the files of a message that was not sent. They need no second upload.
   * @param {Upload[]} uploads
   */
  restore(uploads) {
    for (const upload of uploads) {
      this.#files.add({ key: upload.id, name: upload.name, controller: new AbortController(), upload });
    }
  }

  clear() {
    for (const { controller } of this.#files) controller.abort();
    this.#files.clear();
  }

  draw() {
    const items = [...this.#files].map((file) => item(file.key, !file.upload, () => this.#buildRow(file)));
    this.#show(items);
  }

  /** @param {ChosenFile} file */
  #buildRow(file) {
    const { t } = this.#session;
    const stateIcon = file.upload ? icon('check', t('uploaded')) : icon('clock', t('uploading'));
    const removeButton = iconButton('close', t('removeFile', { name: file.name }), () => this.#remove(file));
    return h('li', { class: 'row' }, stateIcon, line(file.name), removeButton);
  }

  /** @param {File} file */
  async #upload(file) {
    const { t, client, redraw } = this.#session;
    if (this.#files.size >= MAX_FILES_PER_MESSAGE) throw new Error(t('tooManyFiles', { count: MAX_FILES_PER_MESSAGE }));

    /** @type {ChosenFile} */
    const chosen = { key: String(this.#nextKey), name: file.name, controller: new AbortController() };
    this.#nextKey += 1;
    this.#files.add(chosen);
    redraw();

    const { signal } = chosen.controller;
    try {
      const conversationId = await this.#getConversationId();
      chosen.upload = await client.upload(conversationId, file, { signal });
      redraw();
    } catch (error) {
      if (signal.aborted) return;
      this.#remove(chosen);
      throw error;
    }
  }

  /** @param {ChosenFile} file */
  #remove(file) {
    file.controller.abort();
    this.#files.delete(file);
    this.#session.redraw();
  }
}
