// Pure functions that apply one of the hub's events to a message or a conversation.
//
// A fetched object may already reflect the events that are applied to it next. So each rule either checks a `version`
// or a `seq` (a message's number in its conversation), or sets a value outright, which a later event sets again.
// A change that fits neither kind is fetched instead: see `needsRefetch`.

import { reactionsWithCount, reactionsWithList, unchangedReactions } from './reactions.js';
/** @import { Conversation, LoggedEvent, Me, Member, Message } from '../types.js' */
/** @typedef {Extract<LoggedEvent, {emoji: string}>} ReactionEvent */

/** @type {Me} Stands in for the user's own state in a conversation that they have just joined, until it is fetched. */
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
 * Returns the message after an event. It is the same object if the event is about something else.
 * @param {Message} message
 * @param {LoggedEvent} event
 * @param {string} [userId] The user whose reactions go into `myReactions`.
 * @returns {Message}
 */
export function reduceMessage(message, event, userId) {
  if ('message' in event) return mergeCopy(message, event.message);
  if (!('messageId' in event) || event.messageId !== message.id || message.deletedAt) return message;

  switch (event.type) {
    case 'message.appended': {
      if (event.version <= message.version) return message;
      const reactions = unchangedReactions(message);
      return { ...message, reactions, version: event.version, body: message.body + event.text, streaming: !event.done };
    }
    case 'message.reactions':
      // The message keeps its `version`, since this event may be newer than an edit or a piece that is still to come.
      return { ...message, reactions: reactionsWithList(message, event) };
    case 'reaction.added':
    case 'reaction.removed': {
      const updated = event.userId === userId ? applyOwnReaction(message, event) : message;
      const version = Math.max(message.version, event.version);
      return { ...updated, version, reactions: reactionsWithCount(message, event) };
    }
    default:
      return message;
  }
}

/**
 * Takes over another copy of a message, unless that is older. `myReactions` is not taken over: no version covers it,
 * so only pages and reaction events set it.
 * @param {Message} message
 * @param {Message} copy
 * @returns {Message}
 */
export function mergeCopy(message, copy) {
  if (copy.id !== message.id || copy.version < message.version) return message;
  if (copy.deletedAt) return { ...copy, myReactions: [] };
  return { ...copy, reactions: reactionsWithList(message, copy), myReactions: message.myReactions };
}

/**
 * @param {Message} message
 * @param {ReactionEvent} event
 * @returns {Message}
 */
function applyOwnReaction(message, { type, emoji }) {
  const otherEmojis = message.myReactions.filter((mine) => mine !== emoji);
  const myReactions = type === 'reaction.added' ? [...otherEmojis, emoji].sort() : otherEmojis;
  return { ...message, myReactions };
}

/**
 * Returns whether an event changes a conversation in ways that it does not spell out. Such changes are the counts, the
 * message before a deleted one, the member who moves up into the 20 that are listed, and `me` after joining.
 * @param {Conversation | undefined} conversation
 * @param {LoggedEvent} event
 */
export function needsRefetch(conversation, event) {
  // Once the other party of a direct conversation is erased, `members` no longer says whose block applies.
  if (event.type === 'block.updated') return conversation?.type === 'direct' && conversation.members.length < 2;
  return ['conversation.added', 'member.added', 'member.removed', 'message.deleted'].includes(event.type);
}

/**
 * Returns the conversation after an event, or undefined if it was removed or is still unknown.
 * @param {Conversation | undefined} conversation
 * @param {LoggedEvent} event It must name this conversation, or none.
 * @param {string | undefined} userId The client's user, whose own state is the conversation's `me`.
 * @returns {Conversation | undefined}
 */
export function reduceConversation(conversation, event, userId) {
  if (event.type === 'conversation.added') {
    return { ...event.conversation, me: conversation?.me ?? initialMe(event.conversation, userId) };
  }
  if (!conversation || event.type === 'conversation.removed') return undefined;

  const { me } = conversation;
  switch (event.type) {
    case 'conversation.updated':
      return { ...conversation, ...sharedSettingsOf(event.conversation) };
    case 'conversation.memberCount':
      return { ...conversation, memberCount: event.memberCount };
    case 'me.updated': {
      // These two are kept, because `member.updated` sets them, and events stored by an older hub lack them.
      const { role, silencedUntil } = me;
      return { ...conversation, me: { ...me, ...event.me, role, silencedUntil } };
    }
    case 'block.updated': {
      const { isBlocked, isBlockedBy } = event;
      const isAffected = conversation.type === 'direct' && listsMember(conversation, event.userId);
      return isAffected ? { ...conversation, me: { ...me, isBlocked, isBlockedBy } } : conversation;
    }
    case 'member.updated': {
      const { user, role, silencedUntil } = event.member;
      const updated = changeMember(conversation, user.id, (member) => ({ ...member, user, role, silencedUntil }));
      return user.id === userId ? { ...updated, me: { ...me, role, silencedUntil } } : updated;
    }
    case 'read': {
      const updated = changeMember(conversation, event.userId, (member) => advanceReadSeq(member, event.seq));
      return event.userId === userId ? { ...updated, me: advanceReadSeq(me, event.seq) } : updated;
    }
    case 'message.new':
      return addMessage(undelete(conversation), event.message);
    default: {
      const lastMessage = conversation.lastMessage && reduceMessage(conversation.lastMessage, event);
      return lastMessage === conversation.lastMessage ? conversation : { ...conversation, lastMessage };
    }
  }
}

/**
 * Returns the fields that `conversation.updated` changes.
 * @param {Omit<Conversation, 'me'>} conversation
 */
export function sharedSettingsOf({ title, status, metadata, locked, posting, slowModeSeconds, visibility }) {
  return { title, status, metadata, locked, posting, slowModeSeconds, visibility };
}

/**
 * @param {Omit<Conversation, 'me'>} conversation
 * @param {string | undefined} userId
 * @returns {Me}
 */
function initialMe({ members, lastSeq }, userId) {
  const { role, silencedUntil } = members.find(({ user }) => user.id === userId) ?? NEW_MEMBER;
  return { ...NEW_MEMBER, role, silencedUntil, readSeq: lastSeq };
}

/**
 * @template {{readSeq: number}} T
 * @param {T} reader
 * @param {number} seq
 * @returns {T}
 */
const advanceReadSeq = (reader, seq) => ({ ...reader, readSeq: Math.max(reader.readSeq, seq) });

/**
 * Brings back a conversation that the user has deleted from their inbox, as the hub does when a new message comes.
 * @param {Conversation} conversation
 * @returns {Conversation}
 */
function undelete(conversation) {
  if (conversation.me.state !== 'deleted') return conversation;
  return { ...conversation, me: { ...conversation.me, state: 'active' } };
}

/**
 * @param {Conversation} conversation
 * @param {Message} message
 * @returns {Conversation}
 */
function addMessage(conversation, message) {
  if (message.seq <= conversation.lastSeq) return conversation;

  const advanced = { ...conversation, lastSeq: message.seq, lastMessageAt: message.createdAt };
  // A replayed event carries the message in its present state, which may be deleted.
  if (message.deletedAt) return advanced;
  return { ...advanced, lastMessage: message, messageCount: conversation.messageCount + 1 };
}

/**
 * @param {Conversation} conversation
 * @param {string} userId
 */
const listsMember = (conversation, userId) => conversation.members.some(({ user }) => user.id === userId);

/**
 * @param {Conversation} conversation
 * @param {string} userId
 * @param {(member: Member) => Member} change
 * @returns {Conversation}
 */
function changeMember(conversation, userId, change) {
  if (!listsMember(conversation, userId)) return conversation;
  const members = conversation.members.map((member) => (member.user.id === userId ? change(member) : member));
  return { ...conversation, members };
}
