// Lets the AI SDK's `useChat` run over a Tidings conversation. The user's text is sent as an ordinary message, called
// the question here. A backend streams its reply into the conversation, and this transport turns that reply into the
// SDK's stream of chunks. Both messages are stored, so a chat can be reloaded, or resumed on another device.

import { TidingsError } from '../errors.js';
import { newClientId } from '../ids.js';
import { toUIMessages } from './messages.js';
import { ReplyWatcher } from './reply-watcher.js';
/** @import { ChatTransport, UIMessage, UIMessageChunk } from 'ai' */
/** @import { TidingsClient } from '../client.js' */
/** @import { Message } from '../types.js' */

/**
 * @typedef {object} TransportOptions
 * @property {TidingsClient} client
 * @property {string} [conversationId] The conversation to use. By default it is the chat's `id`.
 * @property {string} [assistantId] The user who writes the replies. By default anyone but the client's user counts.
 * @property {number} [replyTimeout] How many milliseconds the reply may take to begin.
 * @property {boolean} [stopOnAbort] Whether the chat's `stop()` ends the reply on the hub too. It does by default.
 */

/**
 * @typedef {object} Question The place in a conversation after which a reply is expected.
 * @property {string} conversationId
 * @property {number} seq
 * @property {string} [id] The id of the user's message. It is absent if only the reply was looked at.
 */

/** A reply in progress, or a question without one, is looked for among this many of the newest messages. */
const RECENT_MESSAGES = 20;

/**
 * Carries `useChat` over a conversation: sends the user's text, and yields the reply that follows.
 * @implements {ChatTransport<UIMessage>}
 */
export class TidingsChatTransport {
  /** Tells the SDK that a resumed reply is streamed again from its start. */
  resumeStreamIsReplay = true;
  #options;
  /** @type {Question | undefined} `history` left out its reply, so a resume must get that even if it has ended. */
  #questionToResume;
  #resumeCount = 0;

  /** @param {TransportOptions} options */
  constructor(options) {
    this.#options = { replyTimeout: 60_000, stopOnAbort: true, ...options };
  }

  /**
   * Returns the newest stored messages, for the chat to start with. A reply that is being written is left for the chat
   * to resume, since early versions of the SDK would otherwise show its text twice.
   * @param {{chatId?: string, limit?: number}} [query]
   * @returns {Promise<UIMessage[]>}
   */
  async history({ chatId, limit = 200 } = {}) {
    const messages = await this.#fetchNewest(chatId, limit);
    this.#questionToResume = this.#findOpenQuestion(messages);

    const questionSeq = this.#questionToResume?.seq ?? Infinity;
    const withoutOpenReply = messages.filter(({ seq, streaming }) => seq <= questionSeq || !streaming);
    return toUIMessages(withoutOpenReply, this.#userId);
  }

  /**
   * Sends the user's last message, and returns the stream of its reply. The conversation holds the earlier ones.
   * @param {{chatId: string, messages: UIMessage[], abortSignal?: AbortSignal}} options
   * @returns {Promise<ReadableStream<UIMessageChunk>>}
   */
  async sendMessages({ chatId, messages, abortSignal }) {
    const { client, conversationId = chatId } = this.#options;
    const parts = messages.findLast(({ role }) => role === 'user')?.parts ?? [];
    const texts = parts.filter((part) => part.type === 'text').map((part) => part.text);

    const attachments = [];
    for (const file of parts.filter((part) => part.type === 'file')) {
      const response = await fetch(file.url);
      const blob = new Blob([await response.blob()], { type: file.mediaType });
      attachments.push(await client.upload(conversationId, blob, { name: file.filename, signal: abortSignal }));
    }

    this.#questionToResume = undefined;
    const clientId = newClientId();
    const discard = () => client.discardSend(clientId);
    abortSignal?.addEventListener('abort', discard);
    try {
      const question = await client.send(conversationId, { body: texts.join('\n'), attachments, clientId });
      return this.#streamReplyTo(question, () => Boolean(abortSignal?.aborted), abortSignal);
    } catch (error) {
      // The outbox need not keep a failed send: the chat has the text, and `regenerate()` sends it again.
      const isClientClosed = error instanceof TidingsError && error.code === 'CLOSED';
      if (!isClientClosed) discard();
      if (abortSignal?.aborted) throw Object.assign(new Error('the send was stopped'), { name: 'AbortError' });
      throw error;
    } finally {
      abortSignal?.removeEventListener('abort', discard);
    }
  }

  /**
   * Returns the stream of the reply that is being written or is still expected, or null if there is none.
   * @param {{chatId: string, abortSignal?: AbortSignal}} options
   * @returns {Promise<ReadableStream<UIMessageChunk> | null>}
   */
  async reconnectToStream({ chatId, abortSignal }) {
    this.#resumeCount++;
    const resumeNumber = this.#resumeCount;

    const conversationId = this.#options.conversationId ?? chatId;
    let question = this.#questionToResume;
    if (!question || question.conversationId !== conversationId) {
      const messages = await this.#fetchNewest(chatId, RECENT_MESSAGES);
      question = this.#findOpenQuestion(messages);
    }
    if (!question) return null;

    // The SDK also aborts a resume when another takes its place, as under StrictMode. That is no request to stop.
    const isStopRequested = () => Boolean(abortSignal?.aborted) && resumeNumber === this.#resumeCount;
    return this.#streamReplyTo(question, isStopRequested, abortSignal);
  }

  /**
   * Ends the reply that is being written, whatever `stopOnAbort` says.
   * @param {{chatId?: string}} [chat]
   */
  async stop({ chatId } = {}) {
    const messages = await this.#fetchNewest(chatId, RECENT_MESSAGES);
    const reply = messages.find((message) => message.streaming && this.#isFromAssistant(message));
    if (reply) await this.#options.client.stop(reply.id);
  }

  get #userId() {
    return this.#options.client.getSnapshot().me?.id ?? null;
  }

  /**
   * Returns the newest messages, newest first. It also waits for the client to be ready, so that its user is known.
   * @param {string | undefined} chatId
   * @param {number} limit
   */
  async #fetchNewest(chatId, limit) {
    const { client, conversationId = chatId ?? '' } = this.#options;
    const [page] = await Promise.all([client.listMessages(conversationId, { limit }), client.ready()]);
    return page.items;
  }

  /** @param {Message} message */
  #isFromAssistant({ senderId }) {
    const { assistantId } = this.#options;
    return assistantId === undefined ? senderId !== this.#userId : senderId === assistantId;
  }

  /**
   * Returns the question whose reply is still streaming, or may yet begin. Returns undefined if there is none.
   * @param {Message[]} newestFirst
   * @returns {Question | undefined}
   */
  #findOpenQuestion(newestFirst) {
    const last = newestFirst.find(
      (message) => this.#isFromAssistant(message) || (message.senderId === this.#userId && !message.deletedAt),
    );
    if (!last) return undefined;

    if (this.#isFromAssistant(last)) {
      return last.streaming ? { conversationId: last.conversationId, seq: last.seq - 1 } : undefined;
    }
    const ageMs = Date.now() - Date.parse(last.createdAt);
    return ageMs < this.#options.replyTimeout ? last : undefined;
  }

  /**
   * Returns whether a message is the assistant's, and not marked as the reply to some other message.
   * @param {Message} message
   * @param {Question} question
   */
  #isReplyTo(message, question) {
    const repliesToAnother = question.id && message.replyTo && message.replyTo !== question.id;
    return this.#isFromAssistant(message) && !repliesToAnother;
  }

  /**
   * Returns the reply to a question as a stream of the SDK's chunks.
   * @param {Question} question
   * @param {() => boolean} isStopRequested Tells whether the user has asked to stop the reply.
   * @param {AbortSignal | undefined} signal Closes the stream.
   * @returns {ReadableStream<UIMessageChunk>}
   */
  #streamReplyTo(question, isStopRequested, signal) {
    const { client, replyTimeout, stopOnAbort } = this.#options;
    /** @type {ReadableStreamDefaultController<UIMessageChunk> | undefined} It is undefined once nobody reads. */
    let output;
    /** @type {Message | undefined} */
    let lastReply;

    const cleanUp = async () => {
      signal?.removeEventListener('abort', close);
      output = undefined;
      // Waiting for one microtask lets a resume that replaces this one be counted first.
      await undefined;

      const shouldStopReply = stopOnAbort && isStopRequested();
      // A reply that has not begun cannot be stopped yet. The watcher goes on, and its first change leads back here.
      if (shouldStopReply && !lastReply) return;
      watcher.stop();
      if (shouldStopReply && lastReply?.streaming) await client.stop(lastReply.id).catch(() => {});
    };
    const close = () => {
      output?.close();
      cleanUp();
    };

    const watcher = new ReplyWatcher(client, question, {
      timeoutMs: replyTimeout,
      isReply: (message) => this.#isReplyTo(message, question),
      onChange(reply) {
        for (const chunk of chunksBetween(lastReply, reply)) output?.enqueue(chunk);
        lastReply = reply;
        if (!reply.streaming || !output) close();
      },
      onError(error) {
        output?.error(error);
        cleanUp();
      },
    });
    const stream = new ReadableStream({
      start(controller) {
        output = controller;
      },
      cancel: cleanUp,
    });

    signal?.addEventListener('abort', close);
    if (signal?.aborted) close();
    return stream;
  }
}

/**
 * Yields the chunks that take the SDK from one version of a reply to the next.
 * @param {Message | undefined} before It is undefined if the SDK has seen nothing of the reply.
 * @param {Message} after
 * @returns {Generator<UIMessageChunk>}
 */
function* chunksBetween(before, { id, body, streaming, attachments }) {
  if (!before) {
    yield { type: 'start', messageId: id };
    for (const { url, contentType } of attachments) yield { type: 'file', url, mediaType: contentType };
    yield { type: 'text-start', id };
  }

  const oldBody = before?.body ?? '';
  if (body?.startsWith(oldBody) && body !== oldBody) {
    yield { type: 'text-delta', id, delta: body.slice(oldBody.length) };
  }

  if (streaming) return;
  yield { type: 'text-end', id };
  yield { type: 'finish' };
}
