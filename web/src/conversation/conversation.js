// The pane that shows the open conversation: its header, pinned messages, timeline and composer. The pane exists before
// its conversation does. That may still be loading, or it may be a conversation `with` someone, which only the first
// message creates. Until then, a placeholder stands where the messages go. The conversation may also be an open
// group that the user only views.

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
/** @import { LoggedEvent } from '../session/client.js' */
/** @import { ConversationRef, ReadableConversation, Session } from '../session/session.js' */

/** Names the sentence for each reason why viewing an open group has ended. */
const ENDED_STRINGS = /** @type {const} */ ({
  not_open: 'noLongerOpen',
  deleted: 'wasDeleted',
  removed: 'youWereRemoved',
  unavailable: 'unavailable',
});

/** Shows one `ConversationRef`. Opening another conversation makes a new pane. */
export class ConversationPane {
  #session;
  #calls;
  #header;
  #composer;
  #announcer;
  #notifySwitch;
  #placeholder = h('p', { class: 'empty', role: 'status' });
  #typingText = h('span', { class: 'line' });
  /**
   * Is set while the store holds the conversation. `reloads` is the count of a viewer's reloads that the views know of.
   * @type {{timeline: Timeline, pins: Pins, isForViewer: boolean, reloads: number} | undefined}
   */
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
    const conversation = session.readableConversation(this.selected.id);
    if (conversation) this.#isAbsent = false;
    else this.#drawWithoutConversation();

    this.#placeholder.hidden = !!conversation;
    this.#composer.element.hidden = !conversation && !this.selected.with;
    this.#header.draw(conversation);
    setText(this.#typingText, whoIsTyping(session, this.selected.id));
    this.#composer.draw(conversation);
    if (this.#notifySwitch) {
      // A viewer gets no notifications.
      this.#notifySwitch.element.hidden = !!this.#viewing;
      this.#notifySwitch.draw();
    }

    if (conversation) this.#drawMessages(conversation);
    if (this.selected.wantsFocus && !this.#composer.element.hidden) this.#takeFocus();
  }

  dispose() {
    this.#stopListening();
    this.#composer.dispose();
    this.#removeMessageViews();

    // An open group's timeline would keep the user among its viewers.
    const { id } = this.selected;
    const conversation = this.#session.conversation(id);
    if (id && (!conversation || conversation.visibility === 'open')) this.#session.releaseTimeline(id);
  }

  get #viewing() {
    return this.#session.snapshot.viewing.get(this.selected.id ?? '');
  }

  /** @param {ReadableConversation} conversation */
  #drawMessages(conversation) {
    // Only a member has a read marker and receipts, so joining or leaving an open group starts the views afresh.
    if (this.#messageViews?.isForViewer !== !conversation.me) this.#removeMessageViews();
    const views = (this.#messageViews ??= this.#addMessageViews(conversation));

    // A viewer has missed events, which may have deleted a pinned or a quoted message.
    const reloads = this.#viewing?.reloads ?? 0;
    if (reloads !== views.reloads) {
      views.reloads = reloads;
      views.pins.markStale();
      views.timeline.quotes.markStale();
    }

    views.pins.draw();
    views.timeline.draw(conversation);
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
    const ended = this.#viewing?.ended;
    if (ended && this.#messageViews) this.#closeDialogs();
    this.#removeMessageViews();

    if (ended) {
      setText(this.#placeholder, t(ENDED_STRINGS[ended]));
    } else if (this.#isAbsent) {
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
      // Opening the timeline brings the conversation into the store, whether the user is its member or its viewer.
      await session.holdTimeline(selected.id ?? '').catch((error) => {
        if (error.retryable) throw error;
      });
    }

    // The next draw resets this if the conversation has arrived in the store.
    this.#isAbsent = true;
    const isUnavailable = selected.id && !session.conversation(selected.id) && !this.#viewing;
    if (isUnavailable && this.element.isConnected) this.#onUnavailable();
  }

  /** Runs if the conversation was deleted, or the user is not in it. With a person, the user can begin another. */
  #onUnavailable() {
    const session = this.#session;
    this.#closeDialogs();

    if (this.selected.with) {
      this.selected.id = undefined;
      this.#isAbsent = false;
      this.#composer.keepOnlyText();
    } else {
      const isClosed = session.closeConversation();
      if (isClosed) session.showToast(session.t('unavailable'));
    }
  }

  #closeDialogs() {
    for (const dialog of this.#session.frame.querySelectorAll('dialog')) dialog.close();
  }

  /** @param {ReadableConversation} conversation */
  #addMessageViews(conversation) {
    const timeline = new Timeline(this.#session, conversation, this.selected.seq, this.#composer);
    const pins = new Pins(this.#session, conversation.id, (seq) => timeline.jumpTo(seq));
    this.#placeholder.after(pins.element, timeline.element);
    return { timeline, pins, isForViewer: !conversation.me, reloads: this.#viewing?.reloads ?? 0 };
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
