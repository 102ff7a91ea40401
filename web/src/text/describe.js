// Gives conversations and messages the short names and summaries that the inbox, headers and quotes show.

import { isolated } from '../ui/format.js';
/** @import { Message } from '../session/client.js' */
/** @import { ReadableConversation, Session } from '../session/session.js' */
/** @import { Profile } from '../ui/avatar.js' */

/** A group without a title is named after this many of its members. */
const MAX_NAMED_MEMBERS = 4;
/** Matches the first 200 characters of a text, without splitting a surrogate pair. */
const EXCERPT = /^.{1,200}/su;

/**
 * Returns the name and avatar of a conversation. For a direct conversation, they are the other person's.
 * @param {Session} session
 * @param {ReadableConversation} conversation
 * @returns {Profile}
 */
export function conversationProfile(session, conversation) {
  const { id, type, title } = conversation;
  if (type !== 'direct') return { id, name: title || nameAfterMembers(session, conversation), group: true };

  const partnerId = session.partnerId(conversation);
  if (!partnerId) return { id, name: session.t('deletedUser') };
  return { ...session.profileById(partnerId), online: session.snapshot.presence.get(partnerId)?.online };
}

/**
 * @param {Session} session
 * @param {ReadableConversation} group
 */
function nameAfterMembers(session, group) {
  // A viewer is not told who the members are.
  if (!group.me) return session.t('untitledGroup');

  const named = session.otherMembers(group).slice(0, MAX_NAMED_MEMBERS);
  const names = named.map(({ user }) => isolated(session.profileById(user.id).name)).join(', ');
  const unnamedCount = group.memberCount - 1 - named.length;
  if (unnamedCount > 0) return session.t('andOthers', { names, count: unnamedCount });
  return names || session.t('justYou');
}

/**
 * Returns what a conversation is about, such as an order. That tells it from others with the same name.
 * @param {ReadableConversation} conversation
 */
export function topicOf({ type, title, context }) {
  const topics = [];
  // A group's title is its name already, so only a direct conversation's counts as a topic.
  if (type === 'direct' && title) topics.push(title);

  const contextTitle = context && (context.title || `${context.type} ${context.id}`);
  if (contextTitle && contextTitle !== title) topics.push(contextTitle);
  return topics.map(isolated).join(' · ');
}

/**
 * Returns a message's start, or else the names of its files. A message with neither is a stream that has just begun.
 * @param {Session} session
 * @param {Message} message
 */
export function excerpt({ t }, { body, attachments, deletedAt }) {
  if (deletedAt) return t('messageDeleted');
  const start = body?.match(EXCERPT)?.[0];
  if (start) return start;
  const fileNames = attachments.map(({ name }) => name).join(', ');
  return fileNames || t('writing');
}
