import { explain } from '../ui/format.js';
import { conversationEntry, heading, messageEntry, moreButton, note } from './entries.js';
/** @import { Message, Page } from '../client.js' */
/** @import { Session } from '../session.js' */

/** @typedef {{q: string, conversationIds: string[], messages: Page<Message>}} Results */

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
    this.#show(q ? this.#results : undefined, 'Searching…');
  }

  items() {
    const session = this.#session;
    const conversations = this.#results?.conversationIds.flatMap((id) => session.conversation(id) ?? []) ?? [];
    const messages = this.#results?.messages.items ?? [];
    const items = [
      ...(conversations.length > 0 ? [heading('Conversations')] : []),
      ...conversations.map((conversation) => conversationEntry(session, conversation)),
      ...(messages.length > 0 ? [heading('Messages')] : []),
      ...messages.map((message) => messageEntry(session, message)),
      ...(this.#results?.messages.nextPageToken ? [moreButton(() => session.attempt(this.#findMore()))] : []),
    ];
    return items.length > 0 ? items : [note(this.#status)];
  }

  /** @param {string} q */
  async #find(q) {
    const { client } = this.#session;
    try {
      const [{ items }, messages] = await Promise.all([
        client.listConversations({ q, state: 'all' }),
        client.search(q),
      ]);
      if (q === this.#q) this.#show({ q, conversationIds: items.map(({ id }) => id), messages }, 'Nothing found.');
    } catch (error) {
      if (q === this.#q) this.#show(undefined, explain(error));
    }
  }

  async #findMore() {
    const results = this.#results;
    if (!results) return;
    const page = await this.#session.client.search(results.q, { pageToken: results.messages.nextPageToken });
    const messages = { ...page, items: [...results.messages.items, ...page.items] };
    if (results === this.#results) this.#show({ ...results, messages }, this.#status);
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
