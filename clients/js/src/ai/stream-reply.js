// The backend's half of an AI chat: it streams a model's output into a conversation, as the reply to a user's message.

import { newClientId } from '../ids.js';
/** @import { TidingsClient } from '../client.js' */
/** @import { LoggedEvent, Message } from '../types.js' */

/** These codes mean that the reply was stopped, which is no failure. One that is stopped while blank is deleted. */
const STOPPED_CODES = ['STREAM_STOPPED', 'NOT_FOUND'];

/**
 * Streams a model's text into the conversation, as the reply to a message. The reply is kept alive while the model
 * thinks, and is ended whatever happens. A question that this client's user has replied to gets no second reply.
 * @param {TidingsClient} client A client that is signed in as the assistant.
 * @param {Message} question
 * @param {(signal: AbortSignal) => AsyncIterable<string> | PromiseLike<AsyncIterable<string>>} generate
 *   Produces the text. Its signal aborts when the reply is stopped.
 * @param {{keepAlive?: number}} [options] `keepAlive` is the time in milliseconds between empty pieces, which keep the
 *   reply open. It must be below the hub's stream timeout.
 * @returns {Promise<void>}
 */
export async function streamReply(client, question, generate, { keepAlive = 15_000 } = {}) {
  const stream = await claimReply(client, question);
  if (!stream) return;

  const generation = new AbortController();
  const write = (/** @type {string} */ text) => stream.append(text).catch(() => generation.abort());
  const keepAliveTimer = setInterval(() => write(''), keepAlive);
  const stopListening = client.onEvent((event) => {
    if (endsMessage(event, stream.message.id)) generation.abort();
  });

  try {
    for await (const text of await generate(generation.signal)) {
      if (generation.signal.aborted) break;
      write(text);
    }
  } catch (error) {
    if (!generation.signal.aborted) throw error;
  } finally {
    clearInterval(keepAliveTimer);
    stopListening();
    await stream.finish().catch(() => {});
  }
  if (stream.error && !STOPPED_CODES.includes(stream.error.code)) throw stream.error;
}

/**
 * Starts the reply, or returns undefined if another backend has. All of them use the same `clientId`, so the hub keeps
 * only the first reply and gives it to each. The `writer` in its metadata tells whose it is.
 * @param {TidingsClient} client
 * @param {Message} question
 */
async function claimReply(client, question) {
  const writer = newClientId();
  const draft = { replyTo: question.id, clientId: `reply ${question.id}`, metadata: { writer } };
  const stream = await client.stream(question.conversationId, draft).catch((error) => {
    // A failed send would stay in the outbox. A cancelled one has left it, and may have been replaced by a newer one.
    if (error.code !== 'CANCELLED') client.discardSend(draft.clientId);
    throw error;
  });
  return stream.message.metadata.writer === writer ? stream : undefined;
}

/**
 * @param {LoggedEvent} event
 * @param {string} messageId
 */
function endsMessage(event, messageId) {
  if (event.type === 'message.appended') return event.done && event.messageId === messageId;
  return event.type === 'message.deleted' && event.message.id === messageId;
}
