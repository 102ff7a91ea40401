// Waits for the assistant's reply to one message, and reports each new version of it until it is complete. The AI
// transport uses this instead of a timeline, so that it does not depend on what the app has opened. It fetches the
// reply, applies the client's events to it, and fetches it again whenever the client may have missed events.

import { TidingsError, asTidingsError, closedError } from '../errors.js';
import { EventRecorder } from '../state/event-recorder.js';
import { reduceMessage } from '../state/reduce.js';
/** @import { TidingsClient } from '../client.js' */
/** @import { LoggedEvent, Message } from '../types.js' */

const RETRY_DELAY_MS = 1000;
/** The reply is looked for among this many messages after the question, which is the hub's largest page. */
const PAGE_LIMIT = 200;

/** Follows one reply. After `stop`, an error or the complete reply, it calls no listener again. */
export class ReplyWatcher {
  /** @type {Message | undefined} */
  #reply;
  #recorder = new EventRecorder();
  #client;
  #question;
  #isReply;
  #onChange;
  #onError;
  #unsubscribers;
  #isStopped = false;
  #wasStoreLoaded = false;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #retryTimer;
  #noReplyTimer;

  /**
   * @param {TidingsClient} client
   * @param {{conversationId: string, seq: number}} question The reply is the first match after this message.
   * @param {object} options
   * @param {(message: Message) => boolean} options.isReply
   * @param {number} options.timeoutMs How long the reply may take to begin.
   * @param {(reply: Message) => void} options.onChange Its last call gets a reply that is not streaming.
   * @param {(error: TidingsError) => void} options.onError
   */
  constructor(client, question, { isReply, timeoutMs, onChange, onError }) {
    this.#client = client;
    this.#question = question;
    this.#isReply = isReply;
    this.#onChange = onChange;
    this.#onError = onError;

    const giveUp = () => this.#fail(new TidingsError('NO_REPLY', 'no reply began in time'));
    this.#noReplyTimer = setTimeout(giveUp, timeoutMs);

    const checkStore = () => this.#checkStore();
    this.#unsubscribers = [client.onEvent((event) => this.#handleEvent(event)), client.subscribe(checkStore)];
    // The first check is deferred, so that no listener runs before this constructor has returned.
    queueMicrotask(checkStore);
  }

  stop() {
    this.#isStopped = true;
    clearTimeout(this.#noReplyTimer);
    clearTimeout(this.#retryTimer);
    for (const unsubscribe of this.#unsubscribers) unsubscribe();
  }

  #checkStore() {
    const { loaded, connection } = this.#client.getSnapshot();
    if (connection.state === 'closed') return this.#fail(connection.error ?? closedError());

    // The client reloads its store when it has missed events. Some of those may have been about the reply.
    if (loaded && !this.#wasStoreLoaded) this.#fetchReply();
    if (!loaded) this.#recorder.discardRecordings();
    this.#wasStoreLoaded = loaded;
  }

  /** @param {LoggedEvent} event */
  #handleEvent(event) {
    if (event.conversationId !== this.#question.conversationId) return;
    if (event.type === 'conversation.removed') return this.#fail(new TidingsError('NOT_FOUND', 'the chat has gone'));

    this.#recorder.record(event);
    if (this.#reply) {
      this.#update(reduceMessage(this.#reply, event));
    } else if (event.type === 'message.new' && this.#matches(event.message)) {
      // Only a fetch can tell whether an earlier reply came before this watcher began to listen.
      this.#fetchReply();
    }
  }

  /** @param {Message} message */
  #matches(message) {
    return message.seq > this.#question.seq && this.#isReply(message);
  }

  async #fetchReply() {
    if (this.#isStopped) return;

    /** @type {(reply: Message | undefined, eventsMeanwhile: LoggedEvent[]) => void} */
    const catchUp = (reply, eventsMeanwhile) => {
      if (!reply) return;
      for (const event of eventsMeanwhile) reply = reduceMessage(reply, event);
      this.#update(reply);
    };

    try {
      await this.#recorder.recordDuring(() => this.#findReplyOnHub(), catchUp);
    } catch (thrown) {
      const error = asTidingsError(thrown);
      if (!error.retryable) return this.#fail(error);
      clearTimeout(this.#retryTimer);
      if (!this.#isStopped) this.#retryTimer = setTimeout(() => this.#fetchReply(), RETRY_DELAY_MS);
    }
  }

  async #findReplyOnHub() {
    const after = this.#reply ? this.#reply.seq - 1 : this.#question.seq;
    const page = await this.#client.listMessages(this.#question.conversationId, { after, limit: PAGE_LIMIT });
    return page.items.find((message) => this.#matches(message));
  }

  /** @param {Message} reply */
  #update(reply) {
    if (this.#isStopped) return;
    if (this.#reply && reply.version <= this.#reply.version) return;

    clearTimeout(this.#noReplyTimer);
    this.#reply = reply;
    if (!reply.streaming) this.stop();
    this.#onChange(reply);
  }

  /** @param {TidingsError} error */
  #fail(error) {
    if (this.#isStopped) return;
    this.stop();
    this.#onError(error);
  }
}
