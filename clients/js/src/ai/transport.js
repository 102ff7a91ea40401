import { TidingsError } from '../errors.js';
import { newClientId } from '../ids.js';
import { toUIMessages } from './messages.js';
import { Reply } from './reply-watcher.js';
/** @import { ChatTransport, UIMessage, UIMessageChunk } from 'ai' */
/** @import { TidingsClient } from '../client.js' */
/** @import { Message } from '../types.js' */

/**
 * @typedef {object} TransportOptions
 * @property {TidingsClient} client
 * @property {string} [conversationId] The chat's `id`, if absent.
 * @property {string} [assistantId] Whose message is the reply. Anyone else's, if absent.
 * @property {number} [replyTimeout] How many milliseconds the reply may take to begin.
 * @property {boolean} [stopOnAbort] Whether the chat's `stop()` ends the reply on the hub too. It does by default.
 */

/** @typedef {{conversationId: string, seq: number, id?: string}} Question What a reply follows. */

/**
 * Carries `useChat` over a conversation: sends the user's text, and yields the reply that follows.
 * @implements {ChatTransport<UIMessage>}
 */
export class TidingsChatTransport {
  /** A resumed reply comes from its start. */
  resumeStreamIsReplay = true;
  #options;
  /** @type {Question | undefined} What `history` gave without its whole reply, which may have ended since. */
  #unanswered;
  #resumes = 0;

  /** @param {TransportOptions} options */
  constructor(options) {
    this.#options = { replyTimeout: 60_000, stopOnAbort: true, ...options };
  }

  /**
   * The newest stored messages, as the chat's first ones. A reply that is being written is left to `resume`, since
   * early versions of the SDK would show its text twice.
   * @param {{chatId?: string, limit?: number}} [query]
   * @returns {Promise<UIMessage[]>}
   */
  async history({ chatId, limit = 200 } = {}) {
    const messages = await this.#latest(chatId, limit);
    this.#unanswered = this.#openQuestion(messages);
    const last = this.#unanswered?.seq ?? Infinity;
    const settled = messages.filter(({ seq, streaming }) => seq <= last || !streaming);
    return toUIMessages(settled, this.#userId);
  }

  /**
   * @param {{chatId: string, messages: UIMessage[], abortSignal?: AbortSignal}} options
   * @returns {Promise<ReadableStream<UIMessageChunk>>}
   */
  async sendMessages({ chatId, messages, abortSignal }) {
    const { client, conversationId = chatId } = this.#options;
    const parts = messages.findLast(({ role }) => role === 'user')?.parts ?? [];
    const body = parts.flatMap((part) => (part.type === 'text' ? [part.text] : [])).join('\n');
    const attachments = [];
    for (const file of parts.filter((part) => part.type === 'file')) {
      const blob = new Blob([await (await fetch(file.url)).blob()], { type: file.mediaType });
      attachments.push(await client.upload(conversationId, blob, { name: file.filename, signal: abortSignal }));
    }
    this.#unanswered = undefined;
    const clientId = newClientId();
    const discard = () => client.discardSend(clientId);
    abortSignal?.addEventListener('abort', discard);
    try {
      const question = await client.send(conversationId, { body, attachments, clientId });
      return this.#follow(question, () => !!abortSignal?.aborted, abortSignal);
    } catch (error) {
      // The chat keeps the text, and `regenerate()` sends it again.
      if (!(error instanceof TidingsError && error.code === 'CLOSED')) discard();
      throw abortSignal?.aborted ? Object.assign(new Error('the send was stopped'), { name: 'AbortError' }) : error;
    } finally {
      abortSignal?.removeEventListener('abort', discard);
    }
  }

  /**
   * @param {{chatId: string, abortSignal?: AbortSignal}} options
   * @returns {Promise<ReadableStream<UIMessageChunk> | null>}
   */
  async reconnectToStream({ chatId, abortSignal }) {
    const turn = ++this.#resumes;
    const conversationId = this.#options.conversationId ?? chatId;
    const known = this.#unanswered?.conversationId === conversationId ? this.#unanswered : undefined;
    const question = known ?? this.#openQuestion(await this.#latest(chatId, 20));
    if (!question) return null;
    // The SDK also aborts a resume when another takes its place, as under StrictMode. That is no wish to stop.
    return this.#follow(question, () => !!abortSignal?.aborted && turn === this.#resumes, abortSignal);
  }

  /**
   * Ends the reply that is being written, whatever `stopOnAbort` says.
   * @param {{chatId?: string}} [chat]
   */
  async stop({ chatId } = {}) {
    const reply = (await this.#latest(chatId, 20)).find((it) => it.streaming && this.#isAssistants(it));
    if (reply) await this.#options.client.stop(reply.id);
  }

  get #userId() {
    return this.#options.client.getSnapshot().me?.id ?? null;
  }

  /**
   * @param {string | undefined} chatId
   * @param {number} limit
   */
  async #latest(chatId, limit) {
    const { client, conversationId = chatId ?? '' } = this.#options;
    const [page] = await Promise.all([client.listMessages(conversationId, { limit }), client.ready()]);
    return page.items;
  }

  /** @param {Message} message */
  #isAssistants({ senderId }) {
    const { assistantId } = this.#options;
    return assistantId === undefined ? senderId !== this.#userId : senderId === assistantId;
  }

  /**
   * @param {Message[]} newestFirst
   * @returns {Question | undefined}
   */
  #openQuestion(newestFirst) {
    const last = newestFirst.find((it) => this.#isAssistants(it) || (it.senderId === this.#userId && !it.deletedAt));
    if (!last) return undefined;
    const { conversationId, seq, streaming, createdAt } = last;
    if (this.#isAssistants(last)) return streaming ? { conversationId, seq: seq - 1 } : undefined;
    return Date.now() - Date.parse(createdAt) < this.#options.replyTimeout ? last : undefined;
  }

  /**
   * @param {Question} question
   * @param {() => boolean} isStopWanted
   * @param {AbortSignal | undefined} signal
   * @returns {ReadableStream<UIMessageChunk>}
   */
  #follow(question, isStopWanted, signal) {
    const { client, replyTimeout, stopOnAbort } = this.#options;
    /** @type {ReadableStreamDefaultController<UIMessageChunk> | undefined} Absent once nobody reads. */
    let chunks;
    /** @type {Message | undefined} */
    let shown;
    // A reply that has not begun is followed on, to be stopped when it does.
    const leave = async () => {
      signal?.removeEventListener('abort', abort);
      chunks = undefined;
      await undefined;
      const stops = stopOnAbort && isStopWanted();
      if (stops && !shown) return;
      reply.end();
      if (stops && shown?.streaming) await client.stop(shown.id).catch(() => {});
    };
    const abort = () => {
      chunks?.close();
      leave();
    };
    const reply = new Reply(client, question, {
      timeout: replyTimeout,
      isReply: (it) => this.#isAssistants(it) && (!question.id || (it.replyTo ?? question.id) === question.id),
      onChange(message) {
        for (const chunk of chunksBetween(shown, message)) chunks?.enqueue(chunk);
        shown = message;
        if (!message.streaming || !chunks) abort();
      },
      onError(error) {
        chunks?.error(error);
        leave();
      },
    });
    const stream = new ReadableStream({ start: (controller) => void (chunks = controller), cancel: leave });
    signal?.addEventListener('abort', abort);
    if (signal?.aborted) abort();
    return stream;
  }
}

/**
 * @param {Message | undefined} before
 * @param {Message} after
 * @returns {Generator<UIMessageChunk>}
 */
function* chunksBetween(before, { id, body, streaming, attachments }) {
  if (!before) {
    yield { type: 'start', messageId: id };
    for (const { url, contentType } of attachments) yield { type: 'file', url, mediaType: contentType };
    yield { type: 'text-start', id };
  }
  const had = before?.body ?? '';
  if (body?.startsWith(had) && body !== had) yield { type: 'text-delta', id, delta: body.slice(had.length) };
  if (streaming) return;
  yield { type: 'text-end', id };
  yield { type: 'finish' };
}
