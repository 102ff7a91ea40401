import { reduceMessage } from '../../../clients/js/src/state/reduce.js';
import { conversationEntry, heading, messageEntry, moreButton, note } from './entries.js';
/** @import { Conversation, LoggedEvent, Message, Page } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @typedef {{q: string, conversations: Page<Conversation>, messages: Page<Message>}} Results */

const PAUSE_MS = 200;

/** Searches conversations and messages on the hub, once the user pauses. */
export class Search {
  #session;
  #q = '';
  #timer = 0;
  #status = '';
  /** @type {Results | undefined} */
  #results;

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
  }

  get isActive() {
    return this.#q !== '';
  }

  /** @param {string} q */
  ask(q) {
    clearTimeout(this.#timer);
    this.#q = q;
    if (q) this.#timer = setTimeout(() => this.#find(q), PAUSE_MS);
    this.#show(q ? this.#results : undefined, this.#session.t('searching'));
  }

  /** @param {LoggedEvent} event May change or take away what was found. */
  hear(event) {
    const messages = this.#results?.messages;
    if (!messages) return;
    messages.items = messages.items
      .map((held) => reduceMessage(held, event))
      .filter((it) => !it.deletedAt)
      .filter((it) => event.type !== 'conversation.removed' || it.conversationId !== event.conversationId);
    this.#session.redraw();
  }

  items() {
    const session = this.#session;
    const conversations = this.#results?.conversations.items.flatMap(({ id }) => session.conversation(id) ?? []) ?? [];
    const messages = this.#results?.messages.items ?? [];
    const items = [
      ...(conversations.length > 0 ? [heading(session.t('conversations'))] : []),
      ...conversations.map((conversation) => conversationEntry(session, conversation)),
      ...(this.#results?.conversations.nextPageToken
        ? [moreButton(session, () => this.#findMore('conversations'), 'more found')]
        : []),
      ...(messages.length > 0 ? [heading(session.t('messages'))] : []),
      ...messages.map((message) => messageEntry(session, message)),
      ...(this.#results?.messages.nextPageToken ? [moreButton(session, () => this.#findMore('messages'))] : []),
    ];
    return items.length > 0 ? items : [note(this.#status)];
  }

  /** @param {string} q */
  async #find(q) {
    const { client, t, words } = this.#session;
    try {
      const [conversations, messages] = await Promise.all([
        client.listConversations({ q, state: 'all' }),
        client.search(q),
      ]);
      if (q === this.#q) this.#show({ q, conversations, messages }, t('nothingFound'));
    } catch (error) {
      if (q === this.#q) this.#show(undefined, words.explain(error));
    }
  }

  /** @param {'conversations' | 'messages'} kind */
  async #findMore(kind) {
    const [{ client }, results] = [this.#session, this.#results];
    if (!results) return;
    const [{ q }, { nextPageToken: pageToken }] = [results, results[kind]];
    const page = await (kind === 'messages'
      ? client.search(q, { pageToken })
      : client.listConversations({ q, state: 'all', pageToken }));
    if (results === this.#results)
      this.#show({ ...results, [kind]: { ...page, items: [...results[kind].items, ...page.items] } }, this.#status);
  }

  /**
   * @param {Results | undefined} results
   * @param {string} status Shown in place of an empty list.
   */
  #show(results, status) {
    this.#results = results;
    this.#status = status;
    this.#session.redraw();
  }
}
