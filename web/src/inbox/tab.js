// Lists the conversations of one tab of the inbox: active, unread or archived. The rows always come from the client's
// store. If that does not hold every conversation, the tab asks the hub for its own, which adds them to the store.

import { BackgroundCalls } from '../session/background-calls.js';
import { conversationEntry, noteEntry, showMoreEntry } from './entries.js';
/** @import { ConversationFilter, Me } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

const PAGE_SIZE = 100;

/**
 * Each tab states its rule twice: `filter` is for the hub, and `includes` is for the store.
 * @type {Record<'inbox' | 'unread' | 'archived', {filter: ConversationFilter, includes: (me: Me) => boolean}>}
 */
const TABS = {
  inbox: { filter: { state: 'active' }, includes: (me) => me.state === 'active' },
  unread: { filter: { state: 'all', unread: true }, includes: (me) => me.unreadCount > 0 },
  archived: { filter: { state: 'archived' }, includes: (me) => me.state === 'archived' },
};

export class InboxTab {
  #session;
  #name;
  #calls;
  #unsubscribe;
  /** @type {string | null | undefined} Is undefined before the first page, and null after the last. */
  #nextPageToken;

  /**
   * @param {Session} session
   * @param {keyof typeof TABS} name
   */
  constructor(session, name) {
    this.#session = session;
    this.#name = name;
    this.#calls = new BackgroundCalls(session.redraw);

    // A store that loads anew drops this tab's pages, so paging starts over.
    let wasLoaded = true;
    this.#unsubscribe = session.client.subscribe(({ loaded }) => {
      if (loaded !== wasLoaded) this.#nextPageToken = undefined;
      wasLoaded = loaded;
    });
  }

  /** Returns the rows to show, the pinned ones first, and fetches the first page if that is needed. */
  items() {
    const session = this.#session;
    const { conversations, loaded, hasMoreConversations } = session.snapshot;
    const needsFirstPage = hasMoreConversations && this.#nextPageToken === undefined;
    if (loaded && needsFirstPage && session.isOnline) this.#calls.run('first page', () => this.#loadNextPage());

    const items = conversations
      .filter(({ me }) => TABS[this.#name].includes(me))
      .sort((a, b) => Number(b.me.pinned) - Number(a.me.pinned))
      .map((conversation) => conversationEntry(session, conversation));
    if (hasMoreConversations && this.#nextPageToken) items.push(showMoreEntry(session, () => this.#loadNextPage()));
    if (items.length > 0) return items;

    const isLoading = !loaded || needsFirstPage;
    return [noteEntry(session.t(isLoading ? 'loading' : `${this.#name}Empty`))];
  }

  dispose() {
    this.#unsubscribe();
  }

  async #loadNextPage() {
    const { client, redraw } = this.#session;
    const pageToken = this.#nextPageToken;
    const page = await client.listConversations({ ...TABS[this.#name].filter, limit: PAGE_SIZE, pageToken });
    // Paging may have moved on or started over meanwhile.
    if (pageToken === this.#nextPageToken) this.#nextPageToken = page.nextPageToken;
    redraw();
  }
}
