import { excerpt } from '../text/describe.js';
import { lastMessageThat } from '../session/find.js';
import { silenceLeft, whyReadOnly } from '../session/permissions.js';
import { h, line, setText } from '../ui/dom.js';
import { isolated } from '../ui/format.js';
import { iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
import { meansEditLast, meansSend, pastedFiles } from './input.js';
import { SlowMode } from './slow-mode.js';
import { Uploads } from './uploads.js';
/** @import { Conversation, Message, Pending } from '../session/client.js' */
/** @import { Place, Session } from '../session/session.js' */

/** @typedef {{kind: 'reply' | 'edit', message: Message}} Task */

const HOUR_MS = 3_600_000;

/** Writes a new message, a reply or an edit. */
export class Composer {
  #session;
  #place;
  #draftKey;
  #onSend;
  #uploads;
  #slowMode;
  /** @type {Task | undefined} */
  #task;
  #text;
  #picker = h('input', { type: 'file', multiple: true, hidden: true });
  #attach;
  #send;
  #notice = h('p', { class: 'notice', role: 'status', tabindex: -1 });
  #problem = h('p', { class: 'problem danger', id: 'problem', role: 'alert' });
  #wait = h('p', { class: 'wait', id: 'wait' });
  #context = h('div');
  #showContext = keyed(this.#context);
  #form;
  /** @type {string | undefined} The text that the field's height fits. */
  #fitted;
  #timer = 0;
  #isCreating = false;
  /** Whether the user pressed Send while the session was paused. */
  #isSubmitDue = false;

  /**
   * @param {Session} session
   * @param {Place} place
   * @param {() => void} onSend
   */
  constructor(session, place, onSend) {
    const { t } = session;
    this.#session = session;
    this.#place = place;
    this.#draftKey = place.with ? `with ${place.with.id}` : (place.id ?? '');
    this.#onSend = onSend;
    this.#uploads = new Uploads(session, () => this.#conversationId());
    this.#slowMode = new SlowMode(session);
    const names = { placeholder: t('writeMessage'), 'aria-label': t('message'), 'aria-describedby': 'problem wait' };
    this.#text = h('textarea', { class: 'grow', rows: 1, dir: 'auto', ...names });
    this.#attach = iconButton('attach', t('attach'), () => this.#picker.click());
    this.#send = iconButton('send', t('send'), () => this.#submit(), 'primary');
    const row = h('div', { class: 'write row' }, this.#attach, this.#picker, this.#text, this.#send);
    this.#form = h('form', {}, this.#context, this.#uploads.element, row);
    this.element = h('div', { class: 'composer' }, this.#problem, this.#wait, this.#form, this.#notice);
    this.#restoreDraft();
    this.#text.addEventListener('input', () => this.#onInput());
    this.#text.addEventListener('keydown', (event) => this.#onKey(event));
    this.#text.addEventListener('paste', (event) => this.#onPaste(event));
    // The field keeps the focus, and so a phone keeps its keyboard.
    this.#send.addEventListener('mousedown', (event) => event.preventDefault());
    this.#picker.addEventListener('change', () => {
      this.#uploads.add([...(this.#picker.files ?? [])]);
      this.#picker.value = '';
      this.focus();
    });
  }

  /** @returns {boolean} Whether there is a field to focus. */
  focus() {
    this.#text.focus({ preventScroll: true });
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
    this.#session.redraw();
    this.focus();
  }

  /** @returns {boolean} Whether there was a reply or an edit to cancel. */
  cancel() {
    if (!this.#task) return false;
    this.#task = undefined;
    this.#restoreDraft();
    this.focus();
    return true;
  }

  /** Files, a reply and an edit belong to one conversation. */
  keepOnlyText() {
    this.#uploads.clear();
    this.cancel();
  }

  /**
   * Moves a message that was not sent back into the field, ahead of what is there.
   * @param {Pending} send
   */
  takeBack({ conversationId, clientId, body, attachments, replyTo, error }) {
    const { client, drafts, snapshot } = this.#session;
    client.discardSend(clientId);
    drafts.set(this.#draftKey, [body, drafts.get(this.#draftKey)].filter(Boolean).join('\n'));
    const message = snapshot.timelines.get(conversationId)?.messages.find(({ id }) => id === replyTo);
    this.#task = message && { kind: 'reply', message };
    this.#uploads.restore(attachments ?? []);
    this.#restoreDraft();
    this.#complain(error);
    this.focus();
  }

  /** @param {Conversation | undefined} conversation */
  draw(conversation) {
    const { t, words, redraw } = this.#session;
    if (this.#isSubmitDue) this.#submit();
    // Drafts may be handed over after the field was made.
    if (this.#isBlank && this.#session.drafts.get(this.#draftKey)) this.#restoreDraft();
    const reason = conversation && whyReadOnly(words, conversation);
    const wait = reason ? 0 : this.#waitLeft;
    this.#form.hidden = !!reason;
    this.#notice.hidden = !reason;
    setText(this.#notice, reason ?? '');
    setText(this.#wait, wait > 0 ? t('slowMode', { when: words.fromNow(Math.ceil(wait / 1000)) }) : '');
    const changesIn = wait > 0 ? (wait % 1000) + 1 : conversation ? silenceLeft(conversation) : 0;
    clearTimeout(this.#timer);
    if (changesIn > 0) this.#timer = setTimeout(redraw, Math.min(changesIn + 1, HOUR_MS));
    this.#attach.disabled = this.#task?.kind === 'edit';
    this.#send.disabled = !this.#maySubmit;
    this.#uploads.draw();
    this.#showContext([this.#task && item('task', this.#task, (task) => this.#taskRow(task))]);
    if (this.#fitted === this.#text.value || !this.#text.clientWidth) return;
    this.#fitted = this.#text.value;
    this.#text.style.height = '';
    if (this.#fitted) this.#text.style.height = `${this.#text.scrollHeight + 1}px`;
  }

  dispose() {
    clearTimeout(this.#timer);
    this.#uploads.clear();
  }

  get #waitLeft() {
    const conversation = this.#session.conversation(this.#place.id);
    return conversation ? this.#slowMode.millisecondsLeft(conversation) : 0;
  }

  get #maySubmit() {
    const hasText = this.#text.value.trim() !== '';
    if (this.#task?.kind === 'edit') return hasText;
    const isHeld = this.#isCreating || this.#uploads.isBusy || this.#waitLeft > 0;
    return !isHeld && (hasText || this.#uploads.done.length > 0);
  }

  /** @param {Task} task */
  #taskRow({ kind, message }) {
    const session = this.#session;
    const name = isolated(session.sender(message).name);
    const title = h('strong', { class: 'line' }, session.t(kind === 'edit' ? 'editing' : 'replyingTo', { name }));
    const cancel = iconButton('close', session.t('cancel'), () => this.cancel());
    return h(
      'div',
      { class: 'context row' },
      h('div', { class: 'grow' }, title, line(excerpt(session, message))),
      cancel,
    );
  }

  #restoreDraft() {
    const draft = this.#session.drafts.get(this.#draftKey) ?? '';
    if (this.#text.value !== draft) this.#text.value = draft;
    this.#complain(undefined);
  }

  /** @param {unknown} error */
  #complain(error) {
    const { t, words, redraw } = this.#session;
    setText(this.#problem, error ? t('notSent', { reason: words.explain(error) }) : '');
    redraw();
  }

  #onInput() {
    const { drafts, client, redraw } = this.#session;
    // A tap on the button may come before the next frame.
    this.#send.disabled = !this.#maySubmit;
    redraw();
    if (this.#task?.kind === 'edit') return;
    drafts.set(this.#draftKey, this.#text.value);
    if (this.#text.value && this.#place.id && !this.#session.isPaused) client.typing(this.#place.id);
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    if (meansSend(event)) this.#submit();
    else if (meansEditLast(event) && this.#isBlank) this.#session.attempt(this.#editLast());
    else return;
    event.preventDefault();
  }

  /** @param {ClipboardEvent} event */
  #onPaste(event) {
    const files = this.#task?.kind === 'edit' ? [] : pastedFiles(event.clipboardData);
    if (files.length > 0) event.preventDefault();
    this.#uploads.add(files);
  }

  get #isBlank() {
    return !this.#text.value && !this.#task;
  }

  async #editLast() {
    const [session, { id }] = [this.#session, this.#place];
    const last =
      id && (await lastMessageThat(session, id, (it) => it.senderId === session.myId && it.body && !it.streaming));
    if (last && this.#isBlank) this.begin('edit', last);
  }

  async #conversationId() {
    const place = this.#place;
    place.id ??= (await this.#session.client.createConversation({ memberIds: [place.with?.id ?? ''] })).id;
    return place.id;
  }

  /** Text that does not get through stays in the field, or comes back to it. */
  async #submit() {
    this.#isSubmitDue = this.#session.isPaused;
    if (this.#isSubmitDue || !this.#maySubmit) return;
    const [{ client }, task] = [this.#session, this.#task];
    try {
      if (task?.kind === 'edit') {
        await client.editMessage(task.message.id, this.#text.value.trim());
        if (this.#task === task) this.cancel();
        return;
      }
      this.#isCreating = true;
      this.#post(this.#place.id ?? (await this.#conversationId()));
    } catch (error) {
      this.#complain(error);
    }
    this.#isCreating = false;
  }

  /** @param {string} id */
  #post(id) {
    const session = this.#session;
    const draft = { body: this.#text.value.trim(), replyTo: this.#task?.message.id, attachments: this.#uploads.done };
    session.client.send(id, draft).catch((error) => {
      if (error.code === 'OUTBOX_FULL') return this.#complain(error);
      // Other failures show on the pending message, and so does a refusal if the user has moved on.
      const send = session.snapshot.pending.get(id)?.find((it) => it.error === error);
      if (send && error.code === 'MESSAGE_REFUSED' && this.#isBlank && this.element.isConnected) this.takeBack(send);
    });
    session.drafts.delete(this.#draftKey);
    this.#task = undefined;
    this.#uploads.clear();
    this.#restoreDraft();
    this.focus();
    this.#onSend();
  }
}
