// Converts the hub's messages into the form in which the AI SDK's `useChat` holds a chat's history.

/** @import { UIMessage } from 'ai' */
/** @import { Message } from '../types.js' */

/**
 * Returns stored messages as those of the AI SDK, oldest first and without the deleted or empty ones.
 * @param {readonly Message[]} messages They may be in any order.
 * @param {string | null} userId The user whose messages get the role `user`. All others are the assistant's.
 * @returns {UIMessage[]}
 */
export function toUIMessages(messages, userId) {
  return messages
    .filter(({ body, attachments }) => body || attachments.length)
    .sort((a, b) => a.seq - b.seq)
    .map((message) => toUIMessage(message, userId));
}

/**
 * @param {Message} message
 * @param {string | null} userId
 * @returns {UIMessage}
 */
function toUIMessage({ id, senderId, body, streaming, attachments }, userId) {
  /** @type {UIMessage['parts']} */
  const parts = attachments.map(({ contentType, name, url }) => ({
    type: 'file',
    mediaType: contentType,
    filename: name,
    url,
  }));
  if (body) parts.push({ type: 'text', text: body, state: streaming ? 'streaming' : 'done' });
  return { id, role: senderId === userId ? 'user' : 'assistant', parts };
}
