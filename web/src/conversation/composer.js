// The composer is the form under a conversation, in which the user writes a new message, a reply or an edit. Where the
// user may not write, it shows the reason instead. Typed text is saved as the conversation's draft, except in an edit,
// so the draft comes back when the edit ends.

import { findLastMessage } from '../session/find.js';
import { silenceMsLeft, whyReadOnly } from '../session/permissions.js';
import { h, setText } from '../ui/dom.js';
import { iconButton } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
import { targetRow } from './compose-target.js';
import { meansEditLast, meansSend, pastedFiles } from './input.js';
import { SlowMode } from './slow-mode.js';
import { Uploads } from './uploads.js';
/** @import { Message, Pending } from '../session/client.js' */
/** @import { ConversationRef, ReadableConversation, Session } from '../session/session.js' */
/** @import { ComposeTarget } from './compose-target.js' */

/** A longer wait is taken in steps, since `setTimeout` fires at once if its delay is very large. */
const MAX_TIMER_MS = 3_600_000;

export class Composer {
  #session;
  #selected;
  #draftKey;
  #onSend;
  #uploads;
  #slowMode;
  /** @type {ComposeTarget | undefined} Names the message that is being replied to or edited. */
  #target;

  #form;
  #field;
  #attachButton;
  #sendButton;
  #filePicker = h('input', { type: 'file', multiple: true, hidden: true });
  #readOnlyText = h('p', { class: 'read-only', role: 'status', tabindex: -1 });
  #errorText = h('p', { class: 'problem danger', id: 'problem', role: 'alert' });
  #slowModeText = h('p', { class: 'wait', id: 'wait' });
  #targetSlot = h('div');
  #showTarget = keyed(this.#targetSlot);

  /** @type {string | undefined} The field's height was last fitted to this text. */
  #fittedText;
  #redrawTimer = 0;
  /** Is true while a first message waits for its conversation to be created. */
  #isCreating = false;
  /** Is true if the user pressed Send while the session was paused. The next draw then submits. */
  #isSubmitDue = false;

  /**
   * @param {Session} session
   * @param {ConversationRef} selected
   * @param {() => void} onSend
   */
  constructor(session, selected, onSend) {
    const { t } = session;
    this.#session = session;
    this.#selected = selected;
    this.#draftKey = selected.with ? `with ${selected.with.id}` : (selected.id ?? '');
    this.#onSend = onSend;
    this.#uploads = new Uploads(session, () => this.#ensureConversation());
    this.#slowMode = new SlowMode(session);

    const labels = { placeholder: t('writeMessage'), 'aria-label': t('message'), 'aria-describedby': 'problem wait' };
    this.#field = h('textarea', { class: 'grow', rows: 1, dir: 'auto', ...labels });
    this.#attachButton = iconButton('attach', t('attach'), () => this.#filePicker.click());
    this.#sendButton = iconButton('send', t('send'), () => this.#submit(), 'primary');
    const row = h('div', { class: 'write row' }, this.#attachButton, this.#filePicker, this.#field, this.#sendButton);
    this.#form = h('form', {}, this.#targetSlot, this.#uploads.element, row);
    this.element = h('div', { class: 'composer' }, this.#errorText, this.#slowModeText, this.#form, this.#readOnlyText);
    this.#restoreDraft();

    this.#field.addEventListener('input', () => this.#onInput());
    this.#field.addEventListener('keydown', (event) => this.#onKeyDown(event));
    this.#field.addEventListener('paste', (event) => this.#onPaste(event));
    this.#filePicker.addEventListener('change', () => this.#onFilesPicked());
    // The field keeps the focus when Send is pressed, and so a phone keeps its keyboard.
    this.#sendButton.addEventListener('mousedown', (event) => event.preventDefault());
  }

  /** Focuses the field. Returns false if it is hidden because the user may not write. */
  focus() {
    this.#field.focus({ preventScroll: true });
    return !this.#form.hidden;
  }

  /**
   * @param {ComposeTarget['kind']} kind
   * @param {Message} message
   */
  beginReplyOrEdit(kind, message) {
    this.cancelReplyOrEdit();
    this.#target = { kind, message };
    if (kind === 'edit') this.#field.value = message.body ?? '';
    this.#session.redraw();
    this.focus();
  }

  /** Returns whether there was a reply or an edit to cancel. */
  cancelReplyOrEdit() {
    if (!this.#target) return false;
    this.#target = undefined;
    this.#restoreDraft();
    this.focus();
    return true;
  }

  /** Drops the files, the reply and the edit, which cannot move to another conversation as text can. */
  keepOnlyText() {
    this.#uploads.clear();
    this.cancelReplyOrEdit();
  }

  /**
   * Moves a message that was not sent back into the field, ahead of what is there.
   * @param {Pending} send
   */
  takeBack({ conversationId, clientId, body, attachments, replyTo, error }) {
    const { client, drafts } = this.#session;
    client.discardSend(clientId);
    const texts = [body, drafts.get(this.#draftKey)].filter(Boolean);
    drafts.set(this.#draftKey, texts.join('\n'));

    const repliedTo = this.#session.loadedMessage(conversationId, replyTo);
    this.#target = repliedTo && { kind: 'reply', message: repliedTo };
    this.#uploads.restore(attachments ?? []);
    this.#restoreDraft();
    this.#showError(error);
    this.focus();
  }

  /** @param {ReadableConversation | undefined} conversation */
  draw(conversation) {
    const session = this.#session;
    if (this.#isSubmitDue) this.#submit();
    // An earlier connection of this user may hand over its drafts after the field was made.
    if (this.#isBlank && session.drafts.get(this.#draftKey)) this.#restoreDraft();

    this.#drawRestrictions(conversation);
    this.#attachButton.disabled = this.#isEditing;
    this.#sendButton.disabled = !this.#maySubmit;
    this.#uploads.draw();
    const cancel = () => this.cancelReplyOrEdit();
    this.#showTarget([this.#target && item('target', this.#target, (target) => targetRow(session, target, cancel))]);
    this.#fitHeight();
  }

  dispose() {
    clearTimeout(this.#redrawTimer);
    this.#uploads.clear();
  }

  get #isEditing() {
    return this.#target?.kind === 'edit';
  }

  get #isBlank() {
    return !this.#field.value && !this.#target;
  }

  get #slowModeMsLeft() {
    const conversation = this.#session.readableConversation(this.#selected.id);
    return conversation ? this.#slowMode.millisecondsLeft(conversation) : 0;
  }

  get #maySubmit() {
    const hasText = this.#field.value.trim() !== '';
    if (this.#isEditing) return hasText;
    const mustWait = this.#isCreating || this.#uploads.isBusy || this.#slowModeMsLeft > 0;
    return !mustWait && (hasText || this.#uploads.finished.length > 0);
  }

  /**
   * Shows why the user may not write, or how long slow mode makes them wait.
   * @param {ReadableConversation | undefined} conversation
   */
  #drawRestrictions(conversation) {
    const { t, i18n, redraw } = this.#session;
    const reason = conversation && whyReadOnly(this.#session, conversation);
    this.#form.hidden = !!reason;
    this.#readOnlyText.hidden = !reason;
    setText(this.#readOnlyText, reason ?? '');

    const waitMs = reason ? 0 : this.#slowModeMsLeft;
    setText(this.#slowModeText, waitMs > 0 ? t('slowMode', { when: i18n.fromNow(Math.ceil(waitMs / 1000)) }) : '');

    // No event marks the countdown's next second or the end of a silence, so a timer redraws just after it.
    const silenceMs = conversation ? silenceMsLeft(conversation) : 0;
    const nextChangeMs = waitMs > 0 ? (waitMs % 1000) + 1 : silenceMs;
    clearTimeout(this.#redrawTimer);
    if (nextChangeMs > 0) this.#redrawTimer = setTimeout(redraw, Math.min(nextChangeMs + 1, MAX_TIMER_MS));
  }

  #fitHeight() {
    const field = this.#field;
    // A hidden field has no width, and cannot be measured.
    if (field.value === this.#fittedText || !field.clientWidth) return;
    this.#fittedText = field.value;
    field.style.height = '';
    if (field.value) field.style.height = `${field.scrollHeight + 1}px`;
  }

  #restoreDraft() {
    const draft = this.#session.drafts.get(this.#draftKey) ?? '';
    if (this.#field.value !== draft) this.#field.value = draft;
    this.#showError(undefined);
  }

  /** @param {unknown} error */
  #showError(error) {
    const { t, i18n, redraw } = this.#session;
    setText(this.#errorText, error ? t('notSent', { reason: i18n.explain(error) }) : '');
    redraw();
  }

  #onInput() {
    const { drafts, client, redraw, isPaused } = this.#session;
    // The button is updated at once, since a tap on it may come before the next draw.
    this.#sendButton.disabled = !this.#maySubmit;
    redraw();
    if (this.#isEditing) return;

    drafts.set(this.#draftKey, this.#field.value);
    if (this.#field.value && this.#selected.id && !isPaused) client.typing(this.#selected.id);
  }

  /** @param {KeyboardEvent} event */
  #onKeyDown(event) {
    if (meansSend(event)) {
      event.preventDefault();
      this.#submit();
    } else if (meansEditLast(event) && this.#isBlank) {
      event.preventDefault();
      this.#session.toastOnError(this.#editLastOwnMessage());
    }
  }

  /** @param {ClipboardEvent} event */
  #onPaste(event) {
    const files = this.#isEditing ? [] : pastedFiles(event.clipboardData);
    if (files.length > 0) event.preventDefault();
    this.#uploads.add(files);
  }

  #onFilesPicked() {
    this.#uploads.add([...(this.#filePicker.files ?? [])]);
    this.#filePicker.value = '';
    this.focus();
  }

  async #editLastOwnMessage() {
    const session = this.#session;
    if (!this.#selected.id) return;

    /** @param {Message} message */
    const isEditable = ({ senderId, body, streaming }) => senderId === session.myId && body && !streaming;
    const message = await findLastMessage(session, this.#selected.id, isEditable);
    if (message && this.#isBlank) this.beginReplyOrEdit('edit', message);
  }

  /** Returns the conversation's id. A conversation `with` someone is created here, at its first message or file. */
  async #ensureConversation() {
    const selected = this.#selected;
    if (selected.id !== undefined) return selected.id;

    const { id } = await this.#session.client.createConversation({ memberIds: [selected.with?.id ?? ''] });
    selected.id = id;
    return id;
  }

  /** Text that does not get through stays in the field, or comes back to it. */
  async #submit() {
    this.#isSubmitDue = this.#session.isPaused;
    if (this.#isSubmitDue || !this.#maySubmit) return;

    const target = this.#target;
    try {
      if (target?.kind === 'edit') {
        await this.#session.client.editMessage(target.message.id, this.#field.value.trim());
        if (this.#target === target) this.cancelReplyOrEdit();
        return;
      }
      this.#isCreating = true;
      const conversationId = this.#selected.id ?? (await this.#ensureConversation());
      this.#send(conversationId);
    } catch (error) {
      this.#showError(error);
    }
    this.#isCreating = false;
  }

  /** @param {string} conversationId */
  #send(conversationId) {
    const { client, drafts } = this.#session;
    const body = this.#field.value.trim();
    const message = { body, replyTo: this.#target?.message.id, attachments: this.#uploads.finished };
    client.send(conversationId, message).catch((error) => this.#onSendFailed(conversationId, error));

    drafts.delete(this.#draftKey);
    this.#target = undefined;
    this.#uploads.clear();
    this.#restoreDraft();
    this.focus();
    this.#onSend();
  }

  /**
   * Most failures show on the pending message in the timeline. A refused message comes back into the field instead,
   * unless the user has moved on.
   * @param {string} conversationId
   * @param {any} error
   */
  #onSendFailed(conversationId, error) {
    if (error.code === 'OUTBOX_FULL') return this.#showError(error);

    const hasMovedOn = !this.#isBlank || !this.element.isConnected;
    if (error.code !== 'MESSAGE_REFUSED' || hasMovedOn) return;
    const refused = this.#session.snapshot.pending.get(conversationId)?.find((send) => send.error === error);
    if (refused) this.takeBack(refused);
  }
}
