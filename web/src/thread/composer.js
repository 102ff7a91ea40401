import { excerpt, whyReadOnly } from '../session.js';
import { h, line, setText } from '../ui/dom.js';
import { isolated } from '../ui/format.js';
import { iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
import { Uploads } from './uploads.js';
/** @import { Conversation, Message } from '../client.js' */
/** @import { Session } from '../session.js' */

/** @typedef {{kind: 'reply' | 'edit', message: Message}} Task */

/** Writes a new message, a reply or an edit. */
export class Composer {
  #session;
  #id;
  #onSend;
  #uploads;
  /** @type {Task | undefined} */
  #task;
  #text = h('textarea', {
    class: 'grow',
    rows: 1,
    dir: 'auto',
    placeholder: 'Write a message',
    'aria-label': 'Message',
  });
  #picker = h('input', { type: 'file', multiple: true, hidden: true });
  #attach = iconButton('attach', 'Attach files', () => this.#picker.click());
  #send = iconButton('send', 'Send', () => this.#submit(), 'primary');
  #notice = h('p', { class: 'notice' });
  #context = h('div');
  #showContext = keyed(this.#context);
  #form;
  /** @type {string | undefined} The text that the field's height fits. */
  #fitted;

  /**
   * @param {Session} session
   * @param {string} id
   * @param {() => void} onSend
   */
  constructor(session, id, onSend) {
    this.#session = session;
    this.#id = id;
    this.#onSend = onSend;
    this.#uploads = new Uploads(session, id);
    const row = h('div', { class: 'write row' }, this.#attach, this.#picker, this.#text, this.#send);
    this.#form = h('form', {}, this.#context, this.#uploads.element, row);
    this.element = h('div', { class: 'composer' }, this.#form, this.#notice);
    this.#restoreDraft();
    this.#text.addEventListener('input', () => this.#onInput());
    this.#text.addEventListener('keydown', (event) => this.#onKey(event));
    this.#text.addEventListener('paste', (event) => this.#uploads.add(event.clipboardData?.files));
    this.#picker.addEventListener('change', () => {
      this.#uploads.add(this.#picker.files);
      this.#picker.value = '';
      this.focus();
    });
  }

  /** @returns {boolean} Whether there is a field to focus. */
  focus() {
    this.#text.focus();
    return !this.#form.hidden;
  }

  /**
   * @param {Task['kind']} kind
   * @param {Message} message
   */
  begin(kind, message) {
    this.cancel();
    this.#task = { kind, message };
    if (kind === 'edit') this.#text.value = message.body ?? '';
    this.focus();
  }

  /** @returns {boolean} Whether there was a reply or an edit to cancel. */
  cancel() {
    const task = this.#task;
    this.#task = undefined;
    this.#restoreDraft();
    if (task) this.focus();
    return !!task;
  }

  /** @param {Conversation} conversation */
  draw(conversation) {
    const reason = whyReadOnly(conversation);
    this.#form.hidden = !!reason;
    this.#notice.hidden = !reason;
    setText(this.#notice, reason ?? '');
    this.#attach.disabled = this.#task?.kind === 'edit';
    this.#send.disabled = !this.#maySubmit;
    this.#uploads.draw();
    this.#showContext(this.#task ? [item('task', this.#task, (task) => this.#taskRow(task))] : []);
    if (this.#fitted === this.#text.value || reason) return;
    this.#fitted = this.#text.value;
    this.#text.style.height = '';
    if (this.#fitted) this.#text.style.height = `${this.#text.scrollHeight + 1}px`;
  }

  get #maySubmit() {
    const hasText = this.#text.value.trim() !== '';
    return this.#task?.kind === 'edit' ? hasText : !this.#uploads.isBusy && (hasText || this.#uploads.done.length > 0);
  }

  /** @param {Task} task */
  #taskRow({ kind, message }) {
    const title = kind === 'edit' ? 'Editing' : `Replying to ${isolated(this.#session.person(message.senderId).name)}`;
    const text = h('div', { class: 'grow' }, h('strong', { class: 'line' }, title), line(excerpt(message)));
    return h(
      'div',
      { class: 'context row' },
      text,
      iconButton('close', 'Cancel', () => this.cancel()),
    );
  }

  #restoreDraft() {
    this.#text.value = this.#session.drafts.get(this.#id) ?? '';
    this.#session.redraw();
  }

  #onInput() {
    const { drafts, client, redraw } = this.#session;
    redraw();
    if (this.#task?.kind === 'edit') return;
    drafts.set(this.#id, this.#text.value);
    if (this.#text.value) client.typing(this.#id);
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    if (event.isComposing) return;
    if (event.key === 'Enter' && !event.shiftKey) {
      event.preventDefault();
      this.#submit();
    } else if (event.key === 'ArrowUp' && !this.#text.value && !this.#task) {
      const { snapshot, myId } = this.#session;
      const last = snapshot.timelines.get(this.#id)?.messages.findLast((it) => it.senderId === myId && it.body);
      event.preventDefault();
      if (last) this.begin('edit', last);
    }
  }

  #submit() {
    if (!this.#maySubmit) return;
    const [session, task, body] = [this.#session, this.#task, this.#text.value.trim()];
    if (task?.kind === 'edit') {
      // A failed edit keeps its text in the field.
      session.attempt(
        session.client.editMessage(task.message.id, body).then(() => this.#task === task && this.cancel()),
      );
      return;
    }
    // Other failures show on the pending message.
    const sent = session.client.send(this.#id, { body, replyTo: task?.message.id, attachments: this.#uploads.done });
    session.attempt(sent.catch((error) => error.code === 'OUTBOX_FULL' && Promise.reject(error)));
    session.drafts.delete(this.#id);
    this.#uploads.clear();
    this.cancel();
    this.focus();
    this.#onSend();
  }
}
