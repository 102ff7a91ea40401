// The React hooks, which read the store of the client that `TidingsProvider` supplies. Each renders its component
// again only when the part that it returns changes.
//
// Return types are spelled out, because packing writes the type declarations without React's types at hand.

import { useCallback, useEffect, useMemo, useState, useSyncExternalStore } from 'react';
import { TidingsError } from '../errors.js';
import { unreadCountOf } from '../state/store.js';
import { useClientSource } from './provider.js';
import { useSelector } from './select.js';
/** @import { TidingsClient } from '../client.js' */
/** @import { Conversation, Draft, InboxState, Message, Pending, Timeline, User, Viewing } from '../types.js' */

/**
 * @typedef {object} Inbox
 * @property {Conversation[]} conversations
 * @property {boolean} loaded
 * @property {boolean} hasMore
 * @property {() => Promise<void>} loadMore
 */

/**
 * @typedef {object} ThreadState
 * @property {Conversation | undefined} conversation It is set only for a member.
 * @property {Viewing | undefined} viewing It is set only for someone who views an open group without being a member.
 * @property {number | undefined} viewerCount
 * @property {readonly Pending[]} pending
 * @property {readonly string[]} typing
 * @property {TidingsError | null} error Says why the conversation cannot be opened.
 */

/**
 * @typedef {object} ThreadActions
 * @property {(draft: string | Draft) => Promise<Message>} send
 * @property {(clientId: string) => Promise<Message>} retrySend
 * @property {(clientId: string) => void} discardSend
 * @property {(seq?: number) => Promise<void>} markRead Without a `seq`, it reads up to the last loaded message.
 *   For a viewer it does nothing.
 * @property {() => Promise<void>} loadOlder
 * @property {() => Promise<void>} loadNewer
 * @property {() => Promise<void>} jumpToLatest
 * @property {(isScrolledBack: boolean) => void} setScrolledBack
 * @property {() => void} notifyTyping
 */

/**
 * Returns the client, for the calls that no hook offers. It is null on a server, and until the provider has one.
 * @returns {TidingsClient | null}
 */
export function useTidings() {
  const source = useClientSource();
  return useSyncExternalStore(
    source.subscribe,
    () => source.client,
    () => null,
  );
}

/**
 * Returns the unread total, or the count of one conversation.
 * @param {string} [id]
 * @returns {number}
 */
export const useUnread = (id) =>
  useSelector((snapshot) => (id === undefined ? snapshot.unread.total : unreadCountOf(snapshot, id)), [id]);

/**
 * Returns the current profile of a member or a sender.
 * @param {string | null | undefined} userId
 * @returns {User | undefined}
 */
export const useUser = (userId) => useSelector(({ users }) => users.get(userId ?? ''), [userId]);

/**
 * Returns the conversations in one state: the pinned ones, and then the most recently active.
 * @param {{state?: InboxState | 'all'}} [filter]
 * @returns {Inbox}
 */
export function useInbox({ state = 'active' } = {}) {
  const source = useClientSource();
  const inbox = useSelector(
    ({ conversations, loaded, hasMoreConversations }) => {
      const shown = conversations.filter(({ me }) => state === 'all' || me.state === state);
      const pinned = shown.filter(({ me }) => me.pinned);
      const unpinned = shown.filter(({ me }) => !me.pinned);
      return { conversations: [...pinned, ...unpinned], loaded, hasMore: hasMoreConversations };
    },
    [state],
  );
  const loadMore = useCallback(() => source.withClient((client) => client.loadMoreConversations()), [source]);
  return useMemo(() => ({ ...inbox, loadMore }), [inbox, loadMore]);
}

/**
 * Returns one conversation with its messages and actions. Its timeline stays open while the component is mounted.
 * @param {string | null | undefined} conversationId
 * @param {{around?: number}} [place] `around` is the `seq` to open at. By default the newest messages are loaded.
 * @returns {Timeline & ThreadState & ThreadActions}
 */
export function useThread(conversationId, { around } = {}) {
  const id = conversationId ?? '';
  const source = useClientSource();
  const thread = useSelector(
    ({ conversations, timelines, viewing, viewerCounts, pending, typing }) => ({
      conversation: conversations.find((conversation) => conversation.id === id),
      viewing: viewing.get(id),
      viewerCount: viewerCounts.get(id),
      ...(timelines.get(id) ?? { messages: [], loaded: false, hasOlder: false, hasNewer: false }),
      pending: pending.get(id) ?? [],
      typing: typing.get(id) ?? [],
    }),
    [id],
  );
  const actions = useMemo(() => actionsOf(source, id), [source, id]);

  // `actions` changes with the client and the conversation, so it tells whether a failure is still about this thread.
  const [failure, setFailure] = useState(/** @type {{actions: ThreadActions, error: TidingsError} | null} */ (null));

  useEffect(() => {
    if (!id || !source.client) return undefined;
    const hold = source.client.holdTimeline(id, { around });
    hold.loaded.catch((error) => {
      // The client repeats by itself a load that may yet succeed.
      if (!error.retryable) setFailure({ actions, error });
    });
    return hold.release;
  }, [source, id, around, actions]);

  const error = failure?.actions === actions && !thread.loaded ? failure.error : null;
  return useMemo(() => ({ ...thread, error, ...actions }), [thread, error, actions]);
}

/**
 * @param {ReturnType<typeof useClientSource>} source
 * @param {string} id
 * @returns {ThreadActions}
 */
function actionsOf(source, id) {
  return {
    send: (draft) => {
      if (!id) return Promise.reject(new TidingsError('INVALID_REQUEST', 'no conversation is open'));
      return source.withClient((client) => client.send(id, draft));
    },
    retrySend: (clientId) => source.withClient((client) => client.retrySend(clientId)),
    discardSend: (clientId) => source.client?.discardSend(clientId),
    markRead: (seq) =>
      source.withClient(async (client) => {
        const { timelines, viewing } = client.getSnapshot();
        if (viewing.has(id)) return;

        const lastLoaded = timelines.get(id)?.messages.at(-1);
        // When this is used as an event handler, its argument is the event.
        const upTo = typeof seq === 'number' ? seq : lastLoaded?.seq;
        if (upTo !== undefined) await client.markRead(id, upTo);
      }),
    loadOlder: () => source.withClient((client) => client.loadOlder(id)),
    loadNewer: () => source.withClient((client) => client.loadNewer(id)),
    jumpToLatest: () => source.withClient((client) => client.jumpToLatest(id)),
    setScrolledBack: (isScrolledBack) => source.client?.setScrolledBack(id, isScrolledBack),
    notifyTyping: () => source.client?.typing(id),
  };
}
