import { Errands } from '../session/background-calls.js';
import { conversationEntry, moreButton, note } from './entries.js';
/** @import { ConversationFilter, Me } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @type {Record<'inbox' | 'unread' | 'archived', {filter: ConversationFilter, keeps: (me: Me) => boolean}>} */
const VIEWS = {
  inbox: { filter: { state: 'active' }, keeps: (me) => me.state === 'active' },
  unread: { filter: { state: 'all', unread: true }, keeps: (me) => me.unreadCount > 0 },
  archived: { filter: { state: 'archived' }, keeps: (me) => me.state === 'archived' },
};

/** One tab of the inbox. Where the store does not hold every conversation, the hub is asked for this tab's. */
export class Listing {
  #session;
  #errands;
  /** @type {string | null | undefined} Undefined before the first page. */
  #next;

  /**
   * @param {Session} session
   * @param {keyof typeof VIEWS} name
   */
  constructor(session, name) {
    this.#session = session;
    this.name = name;
    this.#errands = new Errands(session.redraw);
    let wasLoaded = true;
    this.dispose = session.client.subscribe(({ loaded }) => {
      if (loaded !== wasLoaded) this.#next = undefined;
      wasLoaded = loaded;
    });
  }

  items() {
    const session = this.#session;
    const { conversations, loaded, hasMoreConversations } = session.snapshot;
    const isLoading = !loaded || (hasMoreConversations && this.#next === undefined);
    if (loaded && isLoading && session.isOnline) this.#errands.run('first', () => this.#turnPage());
    const items = conversations
      .filter(({ me }) => VIEWS[this.name].keeps(me))
      .sort((one, other) => +other.me.pinned - +one.me.pinned)
      .map((conversation) => conversationEntry(session, conversation));
    if (hasMoreConversations && this.#next) items.push(moreButton(session, () => this.#turnPage()));
    return items.length > 0 ? items : [note(session.t(isLoading ? 'loading' : `${this.name}Empty`))];
  }

  async #turnPage() {
    const pageToken = this.#next;
    const page = await this.#session.client.listConversations({ ...VIEWS[this.name].filter, limit: 100, pageToken });
    if (pageToken === this.#next) this.#next = page.nextPageToken;
    this.#session.redraw();
  }
}
