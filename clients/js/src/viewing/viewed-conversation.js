// Pure functions for the conversation that a viewer sees. It lacks the fields about the newest messages, since keeping
// those true would make every viewer fetch it after each deleted message.

import { sharedSettingsOf } from '../state/reduce.js';
/** @import { Conversation, LoggedEvent, ViewedConversation } from '../types.js' */

/**
 * @param {Omit<Conversation, 'me'>} conversation
 * @returns {ViewedConversation}
 */
export function toViewed(conversation) {
  const { id, type, context, projectId, memberCount, createdAt } = conversation;
  const settings = sharedSettingsOf(conversation);
  return { id, type, context, projectId, memberCount, createdAt, ...settings, members: [], me: null };
}

/**
 * Returns the conversation after an event. It is the same object if the event is about something else.
 * @param {ViewedConversation} conversation
 * @param {LoggedEvent} event
 * @returns {ViewedConversation}
 */
export function reduceViewed(conversation, event) {
  if (event.conversationId !== conversation.id) return conversation;
  if (event.type === 'conversation.updated') return { ...conversation, ...sharedSettingsOf(event.conversation) };
  if (event.type === 'conversation.memberCount') return { ...conversation, memberCount: event.memberCount };
  return conversation;
}
