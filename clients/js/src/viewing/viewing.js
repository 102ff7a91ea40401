// Keeps the store's `viewing`: the open groups whose timeline the app has opened although the user is no member. A
// viewer follows such a group through a subscription if there is a socket, and by polling otherwise. A member with an
// open timeline is subscribed too, which brings the number of viewers. Every `id` in this file is a conversation's.

import { path } from '../net/http.js';
import { lastSeqOf, reachesEnd } from '../state/reduce-timeline.js';
import { activeViewingOf, withEntry } from '../state/store.js';
import { Refresher } from './refresher.js';
import { Subscriptions } from './subscriptions.js';
import { reduceViewed, toViewed } from './viewed-conversation.js';
/** @import { Parts } from '../engine.js' */
/** @import { Inbox } from '../state/inbox.js' */
/** @import { TimelinePages } from '../state/timeline-pages.js' */
/** @import { Conversation, LoggedEvent, ViewedConversation, Viewing as Entry, ViewingEnd } from '../types.js' */

/**
 * @typedef {object} ViewingHandlers
 * @property {(frame: object) => void} sendFrame
 * @property {(id: string) => void} onEnded Runs when the user may no longer look at a group.
 */

/** Starts and ends viewing. A conversation is either in the inbox or viewed, and never both for long. */
export class Viewing {
  #parts;
  #inbox;
  #pages;
  #onEnded;
  #refresher;
  /** @type {Set<string>} The first load of each of these groups is waiting for its subscription. */
  #startingIds = new Set();

  /**
   * @param {Parts} parts
   * @param {{inbox: Inbox, pages: TimelinePages}} owners
   * @param {ViewingHandlers} handlers
   */
  constructor(parts, { inbox, pages }, { sendFrame, onEnded }) {
    this.#parts = parts;
    this.#inbox = inbox;
    this.#pages = pages;
    this.#onEnded = onEnded;

    this.subscriptions = new Subscriptions(parts, {
      sendFrame,
      onAnswer: (id, conversation) => this.#handleSubscriptionAnswer(id, conversation),
      onEnded: () => this.#sync(),
    });
    this.#refresher = new Refresher(parts, pages, {
      reloadConversation: (id) => this.#fetchConversation(id, (conversation) => this.#update(id, { conversation })),
      onReloaded: (id) => this.#handleReloaded(id),
      onNotFound: (id) => this.#end(id, 'unavailable'),
    });
    parts.store.listeners.add(() => this.#sync());
  }

  /** @param {string | undefined} id */
  isViewed(id) {
    return Boolean(activeViewingOf(this.#parts.store.snapshot, id ?? ''));
  }

  /**
   * Returns a conversation whose messages are about to be loaded. If the user is only its viewer, this first starts to
   * view it and waits for the subscription, so that no event falls between the messages and the first frame.
   * @param {string} id
   * @returns {Promise<{lastSeq: number}>}
   */
  async prepareLoad(id) {
    const conversation = await this.#fetchConversation(id, (viewed) => {
      if (this.isViewed(id) || !this.#pages.get(id)) return;
      this.#start(viewed);
      this.#startingIds.add(id);
    });
    this.#sync();
    if (this.isViewed(id)) await this.subscriptions.get(id)?.answered;
    this.#startingIds.delete(id);
    return conversation;
  }

  /**
   * Forgets a group, because the app has closed its timeline.
   * @param {string} id
   */
  forget(id) {
    this.#refresher.stop(id);
    this.#set(id, undefined);
  }

  /**
   * Passes an event to the inbox, unless it has come to the user as a viewer.
   * @param {LoggedEvent} event
   */
  apply(event) {
    const { store } = this.#parts;
    const id = event.conversationId ?? '';
    const viewed = activeViewingOf(store.snapshot, id)?.conversation;
    const lost = event.type === 'conversation.removed' ? store.conversation(id) : undefined;

    const isForMember = !viewed || event.type === 'conversation.added' || store.conversation(id);
    if (isForMember) this.#inbox.apply(event);
    else this.#applyAsViewer(viewed, event);

    // Someone who leaves an open group goes on as its viewer. The reload tells whether they may.
    if (lost?.visibility === 'open' && this.#pages.get(id)) {
      this.#start(toViewed(lost));
      this.#refresher.reload(id);
    }
    if (event.type.startsWith('conversation.')) this.#sync();
  }

  /**
   * Fetches a viewed group and its messages again.
   * @param {string} id
   */
  reload(id) {
    this.#refresher.reload(id);
  }

  /**
   * Shows the user's own change of a message soon, if no subscription is going to bring its event.
   * @param {string} messageId
   */
  reloadAfterChangeOf(messageId) {
    for (const id of this.#unsubscribedIds()) {
      if (this.#pages.get(id)?.messages.some((message) => message.id === messageId)) this.reload(id);
    }
  }

  /** @param {'socket' | 'polling' | null} transport */
  handleConnectionChange(transport) {
    this.subscriptions.handleConnectionChange(transport === 'socket');
    this.#sync();
    if (transport !== 'polling') return;
    for (const id of this.#viewedIds()) this.reload(id);
  }

  /** Brings the viewed groups, the subscriptions and the polling in step with the rest of the store. */
  #sync() {
    const { store } = this.#parts;
    for (const [id, { ended }] of store.snapshot.viewing) {
      const endReason = this.subscriptions.get(id)?.endReason;
      if (store.conversation(id)) this.forget(id);
      else if (!ended && (endReason || !this.#pages.get(id))) this.#end(id, endReason ?? 'unavailable');
    }

    const { conversations, timelines, connection } = store.snapshot;
    const joined = conversations.filter(({ id, visibility }) => visibility === 'open' && timelines.has(id));
    this.subscriptions.setWanted([...this.#viewedIds(), ...joined.map(({ id }) => id)]);
    this.#refresher.setPolled(connection.state === 'online' ? this.#unsubscribedIds() : []);
  }

  #viewedIds() {
    return [...this.#parts.store.snapshot.viewing.keys()].filter((id) => this.isViewed(id));
  }

  #unsubscribedIds() {
    return this.#viewedIds().filter((id) => this.subscriptions.get(id)?.state !== 'active');
  }

  /**
   * @param {ViewedConversation} viewed
   * @param {LoggedEvent} event
   */
  #applyAsViewer(viewed, event) {
    const conversation = reduceViewed(viewed, event);
    if (conversation !== viewed) this.#update(viewed.id, { conversation });

    // A gap that no reload is mending would otherwise stop the timeline for good.
    const timeline = this.#pages.get(viewed.id);
    if (event.type !== 'message.new' || !timeline || !reachesEnd(timeline)) return;
    const leavesGap = event.message.seq > lastSeqOf(timeline) + 1;
    if (leavesGap && this.#pages.fetchesOf(viewed.id).length === 0) this.reload(viewed.id);
  }

  /**
   * @param {string} id
   * @param {Conversation} [conversation] It is absent if the hub has refused the subscription.
   */
  #handleSubscriptionAnswer(id, conversation) {
    if (conversation) this.#update(id, { conversation: toViewed(conversation) });
    this.#sync();

    // Whatever was read before now may have changed unnoticed.
    if (!this.#startingIds.has(id)) this.reload(id);
  }

  /** @param {string} id */
  #handleReloaded(id) {
    const reloads = this.#parts.store.snapshot.viewing.get(id)?.reloads ?? 0;
    this.#update(id, { reloads: reloads + 1 });
    this.subscriptions.retryIfRefused(id);
  }

  /**
   * Fetches a conversation. A member's goes into the inbox, and a viewer's to `onViewed`.
   * @param {string} id
   * @param {(conversation: ViewedConversation) => void} onViewed
   * @returns {Promise<{lastSeq: number}>}
   */
  #fetchConversation(id, onViewed) {
    const { recorder, http, store } = this.#parts;
    const call = () => http.request('GET', path`/conversations/${id}`, { query: { view: true } });
    return recorder.recordDuring(call, (conversation, eventsMeanwhile) => {
      if (conversation.me) this.#inbox.storeFetched([conversation], eventsMeanwhile);
      else if (!store.conversation(id)) onViewed(eventsMeanwhile.reduce(reduceViewed, toViewed(conversation)));
    });
  }

  /** @param {ViewedConversation} conversation */
  #start(conversation) {
    this.#refresher.start(conversation.id);
    this.#set(conversation.id, { conversation, ended: null, reloads: 0 });
  }

  /**
   * @param {string} id
   * @param {ViewingEnd} reason
   */
  #end(id, reason) {
    this.#refresher.stop(id);
    this.#update(id, { ended: reason });
    this.#onEnded(id);
  }

  /**
   * Changes a group's entry, if the group is being viewed.
   * @param {string} id
   * @param {Partial<Entry>} changes
   */
  #update(id, changes) {
    const entry = activeViewingOf(this.#parts.store.snapshot, id);
    if (entry) this.#set(id, { ...entry, ...changes });
  }

  /**
   * @param {string} id
   * @param {Entry | undefined} entry
   */
  #set(id, entry) {
    const { store } = this.#parts;
    const { viewing } = store.snapshot;
    if (viewing.get(id) !== entry) store.set({ viewing: withEntry(viewing, id, entry) });
  }
}
