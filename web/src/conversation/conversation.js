// The pane that shows the open conversation: its header, pinned messages, timeline and composer. The pane exists before
// its conversation does. That may still be loading, or it may be a conversation `with` someone, which only the first
// message creates. Until then, a placeholder stands where the messages go.

import { createNotifySwitch } from '../inbox/notify-switch.js';
import { BackgroundCalls } from '../session/background-calls.js';
import { loadDirect } from '../session/find.js';
import { h, isComposing, setText } from '../ui/dom.js';
import { focusFirst, focusables } from '../ui/focus.js';
import { isolated } from '../ui/format.js';
import { Announcer } from './announcer.js';
import { Composer } from './composer.js';
import { createHeader } from './header.js';
import { isTouchScreen } from './input.js';
import { Pins } from './pins.js';
import { Timeline } from './timeline.js';
/** @import { Conversation, LoggedEvent } from '../session/client.js' */
/** @import { ConversationRef, Session } from '../session/session.js' */

/** Shows one `ConversationRef`. Opening another conversation makes a new pane. */
export class ConversationPane {
  #session;
  #calls;
  #header;
  #composer;
  #announcer;
  #notifySwitch;
  #placeholder = h('p', { class: 'empty' });
  #typingText = h('span', { class: 'line' });
  /** @type {{timeline: Timeline, pins: Pins} | undefined} Is set while the store holds the conversation. */
  #messageViews;
  /** Is true if the hub has been asked for the conversation, and has none for this user. */
  #isAbsent = false;
  #stopListening;

  /**
   * @param {Session} session
   * @param {ConversationRef} selected
   */
  constructor(session, selected) {
    this.selected = selected;
    this.#session = session;
    this.#calls = new BackgroundCalls(session.redraw);
    this.#composer = new Composer(session, selected, () => this.#messageViews?.timeline.onSent());
    this.#announcer = new Announcer(session);
    this.#header = createHeader(session, selected);
    // The switch is otherwise in the inbox.
    this.#notifySwitch = session.layout.onlyConversation && createNotifySwitch(session);

    this.element = h(
      'section',
      { class: 'conversation', 'aria-label': session.t('conversation') },
      this.#header.element,
      this.#placeholder,
      h('div', { class: 'typing' }, this.#typingText),
      this.#composer.element,
      this.#notifySwitch?.element,
      this.#announcer.element,
    );
    this.element.addEventListener('keydown', (event) => this.#onKeyDown(event));
    this.#stopListening = session.client.onEvent((event) => this.#onEvent(event));
  }

  draw() {
    const session = this.#session;
    const conversation = session.conversation(this.selected.id);
    if (conversation) this.#isAbsent = false;
    else this.#drawWithoutConversation();

    this.#placeholder.hidden = !!conversation;
    this.#composer.element.hidden = !conversation && !this.selected.with;
    this.#header.draw(conversation);
    setText(this.#typingText, whoIsTyping(session, this.selected.id));
    this.#composer.draw(conversation);
    this.#notifySwitch?.draw();

    if (conversation) {
      this.#messageViews ??= this.#addMessageViews(conversation);
      this.#messageViews.pins.draw();
      this.#messageViews.timeline.draw(conversation);
    }
    if (this.selected.wantsFocus && !this.#composer.element.hidden) this.#takeFocus();
  }

  dispose() {
    this.#stopListening();
    this.#composer.dispose();
    this.#removeMessageViews();
  }

  /**
   * Escape cancels a reply or an edit, or else goes back to the inbox. If it does neither, a popup may close on it.
   * @param {KeyboardEvent} event
   */
  #onKeyDown(event) {
    if (event.key !== 'Escape' || isComposing(event)) return;
    const isHandled = this.#composer.cancelReplyOrEdit() || this.#session.closeConversation();
    if (isHandled) event.preventDefault();
  }

  /** @param {LoggedEvent} event */
  #onEvent(event) {
    if (event.conversationId !== this.selected.id || !this.#messageViews) return;
    const { timeline, pins } = this.#messageViews;
    if ('message' in event) timeline.quotes.update(event.message);
    timeline.receipts.onEvent(event);
    pins.onEvent(event);
    this.#announcer.onEvent(event);
  }

  #drawWithoutConversation() {
    const { t, snapshot, isOnline } = this.#session;
    this.#removeMessageViews();

    if (this.#isAbsent) {
      setText(this.#placeholder, t(this.selected.id ? 'unavailable' : 'noMessages'));
    } else {
      setText(this.#placeholder, t('loading'));
      if (snapshot.loaded && isOnline) this.#calls.run('conversation', () => this.#fetchConversation());
    }
  }

  /** Asks the hub, since the store holds only the first conversations, and drops them all when it loads anew. */
  async #fetchConversation() {
    const session = this.#session;
    const { selected } = this;
    if (selected.with && !selected.id) {
      await loadDirect(session, selected.with.id);
    } else {
      await session.client.getConversation(selected.id ?? '').catch((error) => {
        if (error.retryable) throw error;
      });
    }

    // The next draw resets this if the conversation has arrived in the store.
    this.#isAbsent = true;
    if (selected.id && !session.conversation(selected.id) && this.element.isConnected) this.#onUnavailable();
  }

  /** Runs if the conversation was deleted, or the user is not in it. With a person, the user can begin another. */
  #onUnavailable() {
    const session = this.#session;
    for (const dialog of session.frame.querySelectorAll('dialog')) dialog.close();

    if (this.selected.with) {
      this.selected.id = undefined;
      this.#isAbsent = false;
      this.#composer.keepOnlyText();
    } else {
      const isClosed = session.closeConversation();
      if (isClosed) session.showToast(session.t('unavailable'));
    }
  }

  /** @param {Conversation} conversation */
  #addMessageViews(conversation) {
    const timeline = new Timeline(this.#session, conversation, this.selected.seq, this.#composer);
    const pins = new Pins(this.#session, conversation.id, (seq) => timeline.jumpTo(seq));
    this.#placeholder.after(pins.element, timeline.element);
    return { timeline, pins };
  }

  #removeMessageViews() {
    if (!this.#messageViews) return;
    const { timeline, pins } = this.#messageViews;
    timeline.dispose();
    timeline.element.remove();
    pins.element.remove();
    this.#messageViews = undefined;
  }

  /** Focuses the message field, or else the header's last button. On a phone the field would bring up a keyboard. */
  #takeFocus() {
    const isFieldFocused = !isTouchScreen() && this.#composer.focus();
    if (!isFieldFocused) focusFirst(focusables(this.#header.element).reverse());
    this.selected.wantsFocus = false;
  }
}

/**
 * @param {Session} session
 * @param {string} [conversationId]
 */
function whoIsTyping(session, conversationId = '') {
  const userIds = session.snapshot.typing.get(conversationId) ?? [];
  if (userIds.length === 0) return '';
  if (userIds.length > 1) return session.t('areTyping', { count: userIds.length });
  return session.t('isTyping', { name: isolated(session.profileById(userIds[0]).name) });
}
