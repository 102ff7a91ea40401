// Runs the inbox's search. Once the user pauses in typing, it asks the hub for matching conversations and messages, and
// turns the results into rows for the inbox's list.

import { reduceMessage } from '../../../clients/js/src/state/reduce.js';
import { conversationEntry, headingEntry, messageEntry, noteEntry, showMoreEntry } from './entries.js';
/** @import { Conversation, LoggedEvent, Message, Page } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @typedef {{query: string, conversations: Page<Conversation>, messages: Page<Message>}} Results */

const DEBOUNCE_MS = 200;

export class Search {
  #session;
  #query = '';
  #debounceTimer = 0;
  /** This text is shown when there are no rows. */
  #statusText = '';
  /** @type {Results | undefined} The last query's results stay until those of the next one arrive. */
  #results;

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
  }

  get isActive() {
    return this.#query !== '';
  }

  /** @param {string} query An empty query ends the search. */
  setQuery(query) {
    clearTimeout(this.#debounceTimer);
    this.#query = query;
    if (query) this.#debounceTimer = setTimeout(() => this.#run(query), DEBOUNCE_MS);
    this.#setResults(query ? this.#results : undefined, this.#session.t('searching'));
  }

  /**
   * Applies edits and deletions to the messages that were found, which the client's store does not keep up to date.
   * @param {LoggedEvent} event
   */
  onEvent(event) {
    const messages = this.#results?.messages;
    if (!messages) return;

    const removedConversationId = event.type === 'conversation.removed' ? event.conversationId : undefined;
    messages.items = messages.items
      .map((message) => reduceMessage(message, event))
      .filter((message) => !message.deletedAt && message.conversationId !== removedConversationId);
    this.#session.redraw();
  }

  items() {
    const results = this.#results;
    const items = results ? [...this.#conversationItems(results), ...this.#messageItems(results)] : [];
    return items.length > 0 ? items : [noteEntry(this.#statusText)];
  }

  /** @param {Results} results */
  #conversationItems({ conversations: page }) {
    const session = this.#session;
    // The store has the current state of each conversation, and lacks those that are gone.
    const conversations = page.items.flatMap(({ id }) => session.conversation(id) ?? []);
    const items = conversations.map((conversation) => conversationEntry(session, conversation));
    if (items.length > 0) items.unshift(headingEntry(session.t('conversations')));
    if (page.nextPageToken) items.push(showMoreEntry(session, () => this.#loadMore('conversations'), 'more found'));
    return items;
  }

  /** @param {Results} results */
  #messageItems({ messages: page }) {
    const session = this.#session;
    const items = page.items.map((message) => messageEntry(session, message));
    if (items.length > 0) items.unshift(headingEntry(session.t('messages')));
    if (page.nextPageToken) items.push(showMoreEntry(session, () => this.#loadMore('messages')));
    return items;
  }

  /** @param {string} query */
  async #run(query) {
    const { client, t, i18n } = this.#session;
    try {
      const [conversations, messages] = await Promise.all([
        client.listConversations({ q: query, state: 'all' }),
        client.search(query),
      ]);
      if (query === this.#query) this.#setResults({ query, conversations, messages }, t('nothingFound'));
    } catch (error) {
      if (query === this.#query) this.#setResults(undefined, i18n.explain(error));
    }
  }

  /** @param {'conversations' | 'messages'} kind */
  async #loadMore(kind) {
    const results = this.#results;
    if (!results) return;

    const { client } = this.#session;
    const pageToken = results[kind].nextPageToken;
    const page =
      kind === 'messages'
        ? await client.search(results.query, { pageToken })
        : await client.listConversations({ q: results.query, state: 'all', pageToken });
    if (results !== this.#results) return;

    const items = [...results[kind].items, ...page.items];
    this.#setResults({ ...results, [kind]: { ...page, items } }, this.#statusText);
  }

  /**
   * @param {Results | undefined} results
   * @param {string} statusText
   */
  #setResults(results, statusText) {
    this.#results = results;
    this.#statusText = statusText;
    this.#session.redraw();
  }
}
