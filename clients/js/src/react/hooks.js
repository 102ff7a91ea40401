import { useEffect, useMemo, useState, useSyncExternalStore } from 'react';
import { TidingsError } from '../errors.js';
import { unreadIn } from '../state/store.js';
import { useSource } from './provider.js';
import { useSelection } from './select.js';
/** @import { TidingsClient } from '../client.js' */
/** @import { Conversation, Draft, InboxState, Message, Pending, Timeline, User } from '../types.js' */

// Return types are spelled out, because packing writes the declarations without React's.

/** @typedef {{conversations: Conversation[], loaded: boolean, hasMore: boolean, loadMore: () => Promise<void>}} Inbox */

/**
 * @typedef {object} ThreadState
 * @property {Conversation | undefined} conversation
 * @property {readonly Pending[]} pending
 * @property {readonly string[]} typing
 * @property {TidingsError | null} error Why it cannot be opened.
 */

/**
 * @typedef {object} ThreadActions
 * @property {(draft: string | Draft) => Promise<Message>} send
 * @property {(clientId: string) => Promise<Message>} retrySend
 * @property {(clientId: string) => void} discardSend
 * @property {(seq?: number) => Promise<void>} markRead Up to the last loaded message, without a `seq`.
 * @property {() => Promise<void>} loadOlder
 * @property {() => Promise<void>} loadNewer
 * @property {() => void} notifyTyping
 */

/**
 * The client, for the calls that no hook offers. Null on a server, and until the provider has one.
 * @returns {TidingsClient | null}
 */
export function useTidings() {
  const source = useSource();
  return useSyncExternalStore(
    source.subscribe,
    () => source.client,
    () => null,
  );
}

/**
 * The unread total, or the count of one conversation.
 * @param {string} [id]
 * @returns {number}
 */
export const useUnread = (id) =>
  useSelection((snapshot) => (id === undefined ? snapshot.unread.total : unreadIn(snapshot, id)), [id]);

/**
 * The current profile of a member or a sender.
 * @param {string | null | undefined} userId
 * @returns {User | undefined}
 */
export const useUser = (userId) => useSelection(({ users }) => users.get(userId ?? ''), [userId]);

/**
 * The conversations in one state: the pinned ones, and then the most recently active.
 * @param {{state?: InboxState | 'all'}} [filter]
 * @returns {Inbox}
 */
export function useInbox({ state = 'active' } = {}) {
  const source = useSource();
  const inbox = useSelection(
    ({ conversations, loaded, hasMoreConversations }) => {
      const shown = conversations.filter(({ me }) => state === 'all' || me.state === state);
      const sorted = [...shown.filter(({ me }) => me.pinned), ...shown.filter(({ me }) => !me.pinned)];
      return { conversations: sorted, loaded, hasMore: hasMoreConversations };
    },
    [state],
  );
  const loadMore = useMemo(() => () => source.call((client) => client.loadMoreConversations()), [source]);
  return useMemo(() => ({ ...inbox, loadMore }), [inbox, loadMore]);
}

/**
 * One conversation, whose timeline is open while the component is mounted.
 * @param {string | null | undefined} conversationId
 * @param {{around?: number}} [place] The `seq` to open at. The newest messages, if absent.
 * @returns {Timeline & ThreadState & ThreadActions}
 */
export function useThread(conversationId, { around } = {}) {
  const id = conversationId ?? '';
  const source = useSource();
  const thread = useSelection(
    ({ conversations, timelines, pending, typing }) => ({
      conversation: conversations.find((it) => it.id === id),
      ...(timelines.get(id) ?? { messages: [], loaded: false, hasOlder: false, hasNewer: false }),
      pending: pending.get(id) ?? [],
      typing: typing.get(id) ?? [],
    }),
    [id],
  );
  const actions = useMemo(() => actionsOf(source, id), [source, id]);
  const [failure, setFailure] = useState(/** @type {{of: object, error: TidingsError} | null} */ (null));

  useEffect(() => {
    const hold = id ? source.client?.holdTimeline(id, { around }) : undefined;
    // The client repeats a load that may yet succeed.
    hold?.loaded.catch((error) => error.retryable || setFailure({ of: actions, error }));
    return hold?.release;
  }, [source, id, around, actions]);

  const error = failure?.of === actions && !thread.loaded ? failure.error : null;
  return useMemo(() => ({ ...thread, error, ...actions }), [thread, error, actions]);
}

/**
 * @param {ReturnType<typeof useSource>} source
 * @param {string} id
 * @returns {ThreadActions}
 */
function actionsOf(source, id) {
  return {
    send: (draft) =>
      id
        ? source.call((client) => client.send(id, draft))
        : Promise.reject(new TidingsError('INVALID_REQUEST', 'no conversation is open')),
    retrySend: (clientId) => source.call((client) => client.retrySend(clientId)),
    discardSend: (clientId) => source.client?.discardSend(clientId),
    markRead: (seq) =>
      source.call(async (client) => {
        const upTo = typeof seq === 'number' ? seq : client.getSnapshot().timelines.get(id)?.messages.at(-1)?.seq;
        if (upTo !== undefined) await client.markRead(id, upTo);
      }),
    loadOlder: () => source.call((client) => client.loadOlder(id)),
    loadNewer: () => source.call((client) => client.loadNewer(id)),
    notifyTyping: () => source.client?.typing(id),
  };
}
