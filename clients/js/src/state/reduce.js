// What an event does to a message, a timeline and a conversation.
//
// A fetched object may already hold the next events. So each rule is guarded by a `version` or a `seq`, or else sets a
// value outright, which a later event sets again. What fits neither kind is fetched: see `outdates`.

/** @import { Conversation, LoggedEvent, Me, Member, Message, Timeline } from '../types.js' */

/** Bounds a timeline. Loading more at one end drops messages from the other. */
const TIMELINE_MESSAGES = 5000;

/** @type {Me} */
const NEW_MEMBER = {
  readSeq: 0,
  unreadCount: 0,
  mentionCount: 0,
  state: 'active',
  pinned: false,
  muted: false,
  tags: [],
  isBlocked: false,
  isBlockedBy: false,
  role: 'member',
  silencedUntil: null,
  notify: 'all',
};

/**
 * `myReactions` has no version, so only pages and reaction events set it.
 * @param {Message} held
 * @param {Message} copy
 * @returns {Message}
 */
function newer(held, copy) {
  if (copy.id !== held.id || copy.version < held.version) return held;
  return { ...copy, myReactions: copy.deletedAt ? [] : held.myReactions };
}

/**
 * @param {Message} message
 * @param {LoggedEvent} event
 * @param {string} [userId] Whose reactions to note.
 * @returns {Message}
 */
export function reduceMessage(message, event, userId) {
  if ('message' in event) return newer(message, event.message);
  if (!('messageId' in event) || event.messageId !== message.id || message.deletedAt) return message;
  const { version } = event;
  if (event.type === 'message.appended') {
    if (version <= message.version) return message;
    return { ...message, version, body: message.body + event.text, streaming: !event.done };
  }
  if (event.type !== 'reaction.added' && event.type !== 'reaction.removed') return message;
  const { emoji, count } = event;
  if (event.userId === userId) {
    const others = message.myReactions.filter((mine) => mine !== emoji);
    message = { ...message, myReactions: event.type === 'reaction.added' ? [...others, emoji].sort() : others };
  }
  if (version <= message.version) return message;
  const reactions = message.reactions.some((it) => it.emoji === emoji)
    ? message.reactions.map((it) => (it.emoji === emoji ? { emoji, count } : it))
    : [...message.reactions, { emoji, count }];
  return { ...message, version, reactions: reactions.filter((it) => it.count > 0) };
}

/** @param {Timeline} timeline */
export const lastSeqOf = (timeline) => timeline.messages.at(-1)?.seq ?? 0;

/**
 * Adds messages at whichever end they touch, and none that would leave a gap.
 * @param {Timeline} timeline
 * @param {Message[]} stretch Oldest first.
 * @returns {Timeline}
 */
export function extend(timeline, stretch) {
  const held = timeline.messages;
  const [first, last] = [held[0]?.seq ?? 1, lastSeqOf(timeline)];
  const before = stretch.filter((message) => message.seq < first);
  const after = stretch.filter((message) => message.seq > last);
  if (before.at(-1)?.seq === first - 1) {
    const messages = [...before, ...held].slice(0, TIMELINE_MESSAGES);
    const hasNewer = timeline.hasNewer || messages.at(-1) !== held.at(-1);
    return { ...timeline, messages, hasOlder: messages[0].seq > 1, hasNewer };
  }
  if (after[0]?.seq !== last + 1) return timeline;
  const messages = [...held, ...after].slice(-TIMELINE_MESSAGES);
  return { ...timeline, messages, hasOlder: messages[0].seq > 1 };
}

/**
 * @param {Timeline} timeline
 * @param {string} id
 * @param {(message: Message) => Message} change
 * @returns {Timeline}
 */
function changeMessage(timeline, id, change) {
  const place = timeline.messages.findLastIndex((message) => message.id === id);
  if (place < 0) return timeline;
  const messages = [...timeline.messages];
  messages[place] = change(messages[place]);
  return { ...timeline, messages };
}

/**
 * @param {Timeline} timeline
 * @param {Message} copy
 */
export const refreshIn = (timeline, copy) => changeMessage(timeline, copy.id, (held) => newer(held, copy));

/**
 * @param {Timeline} timeline
 * @param {LoggedEvent} event
 * @param {string | undefined} userId
 * @returns {Timeline}
 */
export function reduceTimeline(timeline, event, userId) {
  if (!timeline.loaded) return timeline;
  if (event.type === 'message.new' && event.message.seq > lastSeqOf(timeline)) {
    const extended = extend(timeline, [event.message]);
    const hasNewer = extended === timeline;
    return hasNewer === extended.hasNewer ? extended : { ...extended, hasNewer };
  }
  const id = 'message' in event ? event.message.id : 'messageId' in event && event.messageId;
  return id ? changeMessage(timeline, id, (message) => reduceMessage(message, event, userId)) : timeline;
}

/**
 * Whether an event changes its conversation in ways that it does not spell out: the counts, the message before a
 * deleted one, the member who moves up into the first 20, a joiner's `me`.
 * @param {Conversation | undefined} held
 * @param {LoggedEvent} event
 */
export function outdates(held, event) {
  // Once the other party is erased, `members` no longer says whose block applies.
  if (event.type === 'block.updated') return held?.type === 'direct' && held.members.length < 2;
  return ['conversation.added', 'member.added', 'member.removed', 'message.deleted'].includes(event.type);
}

/**
 * @param {Conversation | undefined} held
 * @param {LoggedEvent} event One that names this conversation, or none.
 * @param {string | undefined} userId
 * @returns {Conversation | undefined}
 */
export function reduceConversation(held, event, userId) {
  if (event.type === 'conversation.added') {
    const { members, lastSeq } = event.conversation;
    const { role, silencedUntil } = members.find(({ user }) => user.id === userId) ?? NEW_MEMBER;
    return { ...event.conversation, me: held?.me ?? { ...NEW_MEMBER, role, silencedUntil, readSeq: lastSeq } };
  }
  if (!held || event.type === 'conversation.removed') return undefined;
  switch (event.type) {
    case 'conversation.updated': {
      const { title, status, metadata, locked, posting, slowModeSeconds, visibility } = event.conversation;
      return { ...held, title, status, metadata, locked, posting, slowModeSeconds, visibility };
    }
    case 'me.updated': {
      // `member.updated` sets these two, and events stored by an older hub lack them.
      const { role, silencedUntil } = held.me;
      return { ...held, me: { ...held.me, ...event.me, role, silencedUntil } };
    }
    case 'block.updated': {
      const { isBlocked, isBlockedBy } = event;
      const isPair = held.type === 'direct' && held.members.some((member) => member.user.id === event.userId);
      return isPair ? { ...held, me: { ...held.me, isBlocked, isBlockedBy } } : held;
    }
    case 'member.updated': {
      const { user, role, silencedUntil } = event.member;
      const changed = changeMember(held, user.id, (it) => ({ ...it, user, role, silencedUntil }));
      return user.id === userId ? { ...changed, me: { ...held.me, role, silencedUntil } } : changed;
    }
    case 'read': {
      const read = changeMember(held, event.userId, (it) => ({ ...it, readSeq: Math.max(it.readSeq, event.seq) }));
      if (event.userId !== userId) return read;
      return { ...read, me: { ...held.me, readSeq: Math.max(held.me.readSeq, event.seq) } };
    }
    case 'message.new':
      return addMessage(
        held.me.state === 'deleted' ? { ...held, me: { ...held.me, state: 'active' } } : held,
        event.message,
      );
    default: {
      const lastMessage = held.lastMessage && reduceMessage(held.lastMessage, event);
      return lastMessage === held.lastMessage ? held : { ...held, lastMessage };
    }
  }
}

/**
 * @param {Conversation} held
 * @param {Message} message
 * @returns {Conversation}
 */
function addMessage(held, message) {
  if (message.seq <= held.lastSeq) return held;
  const moved = { ...held, lastSeq: message.seq, lastMessageAt: message.createdAt };
  return message.deletedAt ? moved : { ...moved, lastMessage: message, messageCount: held.messageCount + 1 };
}

/**
 * @param {Conversation} held
 * @param {string} userId
 * @param {(member: Member) => Member} change
 * @returns {Conversation}
 */
function changeMember(held, userId, change) {
  if (!held.members.some(({ user }) => user.id === userId)) return held;
  return { ...held, members: held.members.map((member) => (member.user.id === userId ? change(member) : member)) };
}
