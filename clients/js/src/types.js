// The client's public types, from which its TypeScript declarations are generated. This file has no code. Most types
// are the objects of the hub's REST API; `Snapshot` is what the client's store holds, and `LoggedEvent` what changes
// it. A `seq` is a message's number in its conversation, and a `cursor` is a position in the hub's log of events.

/** @import { TidingsError } from './errors.js' */

/**
 * @typedef {object} Options The options of a `TidingsClient`. It needs either `token` or `guest`.
 * @property {string} url The hub's address.
 * @property {string | (() => string | Promise<string>)} [token] A JWT, or a function that gets a fresh one.
 * @property {Guest} [guest] A guest's identity, which takes the place of a token.
 * @property {string} [tenant] The tenant's id, unless it is `default`.
 * @property {string} [actAs] The user to act as, for a backend whose `token` is the server key. Such a client polls.
 * @property {MessageStorage} [storage] Keeps unsent messages over a reload: `localStorage` or AsyncStorage.
 * @property {TransportChoice} [transport]
 * @property {LargeGroups} [largeGroups] Asks for merged events in place of others' joins, departures and reactions in
 *   groups of more than 100.
 * @property {SocketClass} [WebSocket] Takes the place of the global one. With neither, the client polls.
 * @property {typeof fetch} [fetch]
 * @property {Partial<Timing>} [timing]
 */

/**
 * @typedef {object} Timing The client's timeouts and intervals, all in milliseconds.
 * @property {number} heartbeat The silence after which a socket is pinged, and the length of a poll.
 * @property {number} timeout How long the hub may take to answer.
 * @property {number} minBackoff The longest wait before the first retry. It doubles with each further failure.
 * @property {number} maxBackoff The limit of that doubling.
 * @property {number} typing How long someone shows as typing.
 * @property {number} refetch The pause after a fetch that events have asked for. Further events share the next fetch.
 * @property {number} viewerPoll How often a viewer without a subscription asks for new messages.
 * @property {number} viewerReload How often such a viewer fetches all that it shows again.
 */

/**
 * @typedef {object} MessageStorage A key-value storage, which may be synchronous or asynchronous.
 * @property {(key: string) => string | null | undefined | Promise<string | null | undefined>} getItem
 * @property {(key: string, value: string) => unknown} setItem
 * @property {(key: string) => unknown} removeItem
 */

/** @typedef {'auto' | 'polling'} TransportChoice */
/** @typedef {'summary'} LargeGroups */
/** @typedef {{deviceId: string, userId: string, platform: string}} Guest */
/** @typedef {'everyone' | 'admins'} Posting */
/** @typedef {'all' | 'mentions' | 'none'} Notify */
/** @typedef {new (url: string) => any} SocketClass */
/** @typedef {Record<string, unknown>} Metadata */
/** @typedef {'owner' | 'admin' | 'member'} Role */
/** @typedef {'active' | 'archived' | 'deleted'} InboxState */
/** @typedef {{type: string, id: string, title?: string | null}} Context */
/** @typedef {{id: number, name: string, ownerId: string}} Project */
/** @typedef {{id: string, name: string, size: number, contentType: string}} Upload */
/** @typedef {Upload & {url: string}} Attachment */
/** @typedef {{emoji: string, userId: string, createdAt: string}} Reaction */
/** @typedef {{count: number, mentions: number}} Counts */
/** @typedef {Counts & {readSeq: number, total: number}} ReadResult */
/** @typedef {{online: boolean, lastSeenAt: string | null}} Presence */
/** @typedef {{limit?: number, pageToken?: string | null}} Paging */
/** @typedef {{user: User, role: Role, readSeq: number, joinedAt: string, silencedUntil: string | null}} Member */
/** @typedef {({messageId: string} | {userId: string}) & {reason: string}} NewReport */
/** @typedef {{serviceWorker: string | URL | ServiceWorkerRegistration}} WebPushOptions */

/**
 * @typedef {object} Device A phone or browser that is registered for push notifications.
 * @property {string} id
 * @property {NewDevice['provider']} provider
 * @property {'active' | 'disabled'} state A disabled device gets nothing until it is registered again.
 * @property {'production' | 'sandbox' | null} environment
 * @property {string} registeredAt
 */

/**
 * @typedef {{provider: 'webpush', subscription: {endpoint?: string, keys?: Record<string, string>}}
 *   | {provider: 'apns', token: string, environment?: 'production' | 'sandbox'}
 *   | {provider: 'fcm' | 'expo', token: string}} NewDevice
 */

/**
 * @typedef {object} Report A user's complaint about a message or another user, for the backend to handle.
 * @property {string} id
 * @property {string | null} reporterId
 * @property {string | null} userId
 * @property {string | null} conversationId
 * @property {string | null} messageId
 * @property {string | null} body
 * @property {string | null} reason
 * @property {'open' | 'resolved' | 'dismissed'} state
 * @property {string} createdAt
 */

/**
 * @typedef {Pick<Conversation, 'id' | 'title' | 'metadata' | 'status' | 'locked' | 'posting' | 'slowModeSeconds'
 *   | 'visibility' | 'memberCount' | 'createdAt'> & {isMember: boolean}} PublicConversation
 */

/**
 * @template T
 * @typedef {{items: T[], nextPageToken: string | null, cursor: string}} Page
 */

/**
 * @typedef {object} User
 * @property {string} id
 * @property {string | null} username
 * @property {string | null} displayName
 * @property {string | null} avatarUrl
 * @property {string | null} [email]
 */

/**
 * @typedef {object} Message
 * @property {string} id
 * @property {string} conversationId
 * @property {number} seq
 * @property {string | null} senderId
 * @property {string | null} clientId
 * @property {string} type
 * @property {string | null} body The text, which is null once the message is deleted.
 * @property {Metadata} metadata
 * @property {string[]} mentions
 * @property {string} status
 * @property {string} dmType
 * @property {string | null} replyTo
 * @property {number} replyCount
 * @property {{emoji: string, count: number}[]} reactions
 * @property {string[]} myReactions The user's own emojis, sorted. It is empty in events and in a `lastMessage`.
 * @property {Attachment[]} attachments
 * @property {boolean} streaming Whether more text is still to come.
 * @property {string} createdAt
 * @property {string | null} editedAt
 * @property {string | null} deletedAt
 * @property {string | null} pinnedAt
 * @property {number} version It grows with each change, and so tells which of two copies is newer.
 */

/**
 * @typedef {object} Me The user's own state in one conversation.
 * @property {number} readSeq The `seq` up to which the user has read.
 * @property {number} unreadCount
 * @property {number} mentionCount
 * @property {InboxState} state
 * @property {boolean} pinned
 * @property {boolean} muted
 * @property {string[]} tags
 * @property {boolean} isBlocked
 * @property {boolean} isBlockedBy
 * @property {Role} role
 * @property {string | null} silencedUntil
 * @property {Notify} notify
 */

/**
 * @typedef {object} Conversation
 * @property {string} id
 * @property {'direct' | 'group'} type
 * @property {string | null} title
 * @property {'active' | 'closed'} status
 * @property {Metadata} metadata
 * @property {Context | null} context
 * @property {number | null} projectId
 * @property {boolean} locked Whether only the backend changes its title, metadata, status and members.
 * @property {Posting} posting
 * @property {number} slowModeSeconds
 * @property {'private' | 'public' | 'open'} visibility
 * @property {Member[]} members The first 20 members.
 * @property {number} memberCount
 * @property {number} messageCount
 * @property {number} lastSeq
 * @property {Message | null} lastMessage
 * @property {string | null} lastMessageAt
 * @property {string} createdAt
 * @property {Me} me
 */

/**
 * @typedef {Omit<Conversation, 'me' | 'messageCount' | 'lastSeq' | 'lastMessage' | 'lastMessageAt'> & {me: null}}
 *   ViewedConversation An open group as its viewer sees it. Its `members` are empty.
 */

/**
 * @typedef {'not_open' | 'deleted' | 'removed' | 'unavailable'} ViewingEnd Only a subscription tells the reason.
 *   Without one, it is `unavailable`.
 */

/**
 * @typedef {object} Viewing An open group whose timeline is open although the user is no member.
 * @property {ViewedConversation} conversation
 * @property {ViewingEnd | null} ended Says why the user may no longer look. The timeline is gone then.
 * @property {number} reloads Rises when the timeline has been fetched again because events may have been missed. An app
 *   that holds other copies of messages, such as the pinned ones, should then fetch those again too.
 */

/**
 * @typedef {object} NewConversation
 * @property {'direct' | 'group'} [type]
 * @property {string[]} [memberIds]
 * @property {string} [title]
 * @property {Metadata} [metadata]
 * @property {Context} [context]
 * @property {Posting} [posting]
 * @property {number} [slowModeSeconds]
 * @property {number} [projectId]
 * @property {string} [clientId]
 */

/**
 * @typedef {object} ConversationFilter
 * @property {InboxState | 'all'} [state]
 * @property {'active' | 'closed'} [status]
 * @property {boolean} [unread]
 * @property {boolean} [pinned]
 * @property {string} [tag]
 * @property {string} [q]
 * @property {string} [memberId] Keeps only the conversations that this user is in.
 * @property {string} [contextType]
 * @property {string} [contextId]
 * @property {number} [projectId]
 * @property {Record<string, string | number | boolean>} [metadata]
 * @property {'lastMessageAt' | 'createdAt'} [sort]
 * @property {'asc' | 'desc'} [order]
 */

/**
 * @typedef {object} Draft A message to send.
 * @property {string} [body]
 * @property {string} [clientId]
 * @property {string} [type]
 * @property {Metadata} [metadata]
 * @property {string[]} [mentions]
 * @property {string} [replyTo]
 * @property {Upload[]} [attachments]
 * @property {boolean} [streaming]
 */

/**
 * @typedef {object} PendingState What the client adds to a draft until the message is in its timeline.
 * @property {string} conversationId
 * @property {string} clientId
 * @property {string} createdAt
 * @property {'sending' | 'sent' | 'failed'} state A `sent` message is stored on the hub, and waits for the timeline to
 *   get the messages before it.
 * @property {TidingsError | null} error
 */
/** @typedef {Draft & PendingState} Pending */

/**
 * @typedef {object} Timeline A stretch of a conversation's messages, without gaps.
 * @property {readonly Message[]} messages They are oldest first. A deleted one keeps its place, without its text.
 * @property {boolean} loaded
 * @property {boolean} hasOlder
 * @property {boolean} hasNewer It is false if the timeline reaches the end, and so grows with each new message.
 */

/**
 * @typedef {object} ConnectionState
 * @property {'connecting' | 'online' | 'reconnecting' | 'offline' | 'closed'} state
 * @property {'socket' | 'polling' | null} transport
 * @property {TidingsError | null} error Says why the client is not online.
 */

/**
 * @typedef {object} Snapshot Everything that the client knows at one moment. It never changes. `users` and `presence`
 *   are keyed by user id, and the other maps by conversation id.
 * @property {ConnectionState} connection
 * @property {User | null} me
 * @property {boolean} loaded Whether the first page of conversations is in.
 * @property {readonly Conversation[]} conversations They are in any state, with the most recently active first.
 * @property {boolean} hasMoreConversations
 * @property {ReadonlyMap<string, Timeline>} timelines
 * @property {ReadonlyMap<string, Viewing>} viewing
 * @property {ReadonlyMap<string, number>} viewerCounts It has the open groups in `timelines` that are subscribed.
 * @property {ReadonlyMap<string, readonly Pending[]>} pending
 * @property {{total: number, conversations: ReadonlyMap<string, Counts>, truncated: boolean}} unread
 * @property {ReadonlyMap<string, readonly string[]>} typing
 * @property {ReadonlyMap<string, Presence>} presence
 * @property {ReadonlyMap<string, User>} users The current profiles of the members and senders met so far.
 * @property {readonly User[]} blocks The users that this one has blocked.
 */

/**
 * @typedef {object} Unread The unread counts, as the hub sends them on connecting and with each poll.
 * @property {number} total
 * @property {(Counts & {conversationId: string})[]} conversations
 * @property {boolean} truncated Whether the list is cut short, so that a conversation left out may be unread too.
 */

/**
 * @typedef {{type: 'message.new' | 'message.updated' | 'message.deleted', message: Message}
 *   | {type: 'message.appended', messageId: string, offset: number, text: string, done: boolean, version: number}
 *   | {type: 'reaction.added' | 'reaction.removed', messageId: string, userId: string, emoji: string, count: number,
 *      version: number}
 *   | {type: 'conversation.added' | 'conversation.updated', conversation: Omit<Conversation, 'me'>}
 *   | {type: 'message.reactions', messageId: string, reactions: Message['reactions'], version: number}
 *   | {type: 'conversation.memberCount', memberCount: number}
 *   | {type: 'conversation.removed'}
 *   | {type: 'member.added' | 'member.updated', member: Member}
 *   | {type: 'member.removed', userId: string}
 *   | {type: 'read', userId: string, seq: number}
 *   | {type: 'me.updated', me: Me}} ConversationChange
 */
/**
 * @typedef {{type: 'block.updated', conversationId?: undefined, userId: string, isBlocked: boolean,
 *   isBlockedBy: boolean}} BlockChange
 */
/** @typedef {{cursor: string} & ((ConversationChange & {conversationId: string}) | BlockChange)} LoggedEvent */

export {};
