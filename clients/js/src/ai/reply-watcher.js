import { TidingsError, asTidingsError, closedError } from '../errors.js';
import { Journal } from '../state/event-recorder.js';
import { reduceMessage } from '../state/reduce.js';
/** @import { TidingsClient } from '../client.js' */
/** @import { LoggedEvent, Message } from '../types.js' */

const RETRY = 1000;

/** Follows the reply to one message, through reconnects and reloads of the store, and apart from any timeline. */
export class Reply {
  /** @type {Message | undefined} */
  #message;
  #journal = new Journal();
  #client;
  #question;
  #isReply;
  #onChange;
  #onError;
  #stops;
  #hasEnded = false;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #retry;
  #deadline;

  /**
   * @param {TidingsClient} client
   * @param {{conversationId: string, seq: number}} question
   * @param {object} use
   * @param {(message: Message) => boolean} use.isReply
   * @param {number} use.timeout How long the reply may take to begin.
   * @param {(reply: Message) => void} use.onChange The last call has a reply that is not streaming.
   * @param {(error: TidingsError) => void} use.onError
   */
  constructor(client, question, { isReply, timeout, onChange, onError }) {
    this.#client = client;
    this.#question = question;
    this.#isReply = isReply;
    this.#onChange = onChange;
    this.#onError = onError;
    this.#deadline = setTimeout(() => this.#fail(new TidingsError('NO_REPLY', 'no reply began in time')), timeout);
    let wasLoaded = false;
    const watch = () => {
      const { loaded, connection } = client.getSnapshot();
      if (connection.state === 'closed') return this.#fail(connection.error ?? closedError());
      // A store that loads anew has missed events.
      if (loaded && !wasLoaded) this.#fetch();
      if (!loaded) this.#journal.abandon();
      wasLoaded = loaded;
    };
    this.#stops = [client.onEvent((event) => this.#hear(event)), client.subscribe(watch)];
    queueMicrotask(watch);
  }

  end() {
    this.#hasEnded = true;
    clearTimeout(this.#deadline);
    clearTimeout(this.#retry);
    for (const stop of this.#stops) stop();
  }

  /** @param {LoggedEvent} event */
  #hear(event) {
    if (event.conversationId !== this.#question.conversationId) return;
    if (event.type === 'conversation.removed') return this.#fail(new TidingsError('NOT_FOUND', 'the chat has gone'));
    this.#journal.record(event);
    if (this.#message) this.#take(reduceMessage(this.#message, event));
    // Only a fetch can tell whether an earlier reply came before the listening began.
    else if (event.type === 'message.new' && this.#matches(event.message)) this.#fetch();
  }

  /** @param {Message} message */
  #matches(message) {
    return message.seq > this.#question.seq && this.#isReply(message);
  }

  async #fetch() {
    if (this.#hasEnded) return;
    const { conversationId, seq } = this.#question;
    const call = async () => {
      const query = { after: (this.#message?.seq ?? seq + 1) - 1, limit: 200 };
      return (await this.#client.listMessages(conversationId, query)).items.find((it) => this.#matches(it));
    };
    try {
      await this.#journal.during(call, (found, meanwhile) => {
        if (found) this.#take(meanwhile.reduce((held, event) => reduceMessage(held, event), found));
      });
    } catch (error) {
      if (!asTidingsError(error).retryable) return this.#fail(asTidingsError(error));
      clearTimeout(this.#retry);
      if (!this.#hasEnded) this.#retry = setTimeout(() => this.#fetch(), RETRY);
    }
  }

  /** @param {Message | undefined} reply */
  #take(reply) {
    if (!reply || this.#hasEnded || reply.version <= (this.#message?.version ?? -1)) return;
    clearTimeout(this.#deadline);
    this.#message = reply;
    if (!reply.streaming) this.end();
    this.#onChange(reply);
  }

  /** @param {TidingsError} error */
  #fail(error) {
    if (this.#hasEnded) return;
    this.end();
    this.#onError(error);
  }
}
