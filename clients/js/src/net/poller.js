import { asTidingsError, requireWanted } from '../errors.js';
import { PollSeats } from './long-poll-slots.js';
/** @import { Http } from './http.js' */
/** @import { LoggedEvent, Timing, Unread } from '../types.js' */

/** @typedef {{events: LoggedEvent[], cursor: string, hasMore: boolean, resumed: boolean, unread: Unread}} Answer */

const LONGEST_POLL_SECONDS = 55;
/** Between polls that do not wait. */
const INTERVAL = 2000;

/** Polls for events, without taking the connections that calls need. */
export class Poller {
  #http;
  #timing;
  /** Ends the poll that waits, or the pause. */
  #turn = new AbortController();
  #isWaiting = false;
  #isDue = true;
  #givesWayUntil = 0;

  /**
   * @param {Http} http
   * @param {Timing} timing
   */
  constructor(http, timing) {
    this.#http = http;
    this.#timing = timing;
  }

  /** Asks again at once, since the poll that waits may be on a dead link. */
  probe() {
    this.#isDue = true;
    this.#turn.abort();
  }

  /**
   * @param {string | undefined} cursor
   * @param {AbortSignal} signal
   * @param {(answer: Answer) => void} onAnswer
   * @returns {Promise<never>}
   */
  async run(cursor, signal, onAnswer) {
    const { heartbeat, timeout } = this.#timing;
    const stopWaiting = () => this.#isWaiting && this.probe();
    const seats = new PollSeats(this.#http.base, heartbeat + timeout, {
      onUnseated: stopWaiting,
      onNews: () => this.#isWaiting || this.probe(),
    });
    // Tabs of other origins take connections too, and cannot be heard.
    const stopListening = this.#http.stalls.add(() => {
      this.#givesWayUntil = Date.now() + heartbeat;
      stopWaiting();
    });
    const stop = () => this.#turn.abort();
    signal.addEventListener('abort', stop);
    try {
      for (;;) {
        requireWanted(signal);
        this.#turn = new AbortController();
        const mayWait = seats.isSeated && Date.now() >= this.#givesWayUntil;
        if (!mayWait && !this.#isDue) await this.#pause(Math.min(INTERVAL, heartbeat));
        // The first poll does not wait, so that the state shows at once.
        this.#isWaiting = mayWait && !this.#isDue;
        this.#isDue = false;
        const answer = await this.#ask(cursor, signal);
        if (!answer) continue;
        seats.announce({ hasNews: this.#isWaiting && answer.events.length > 0 });
        this.#isDue ||= answer.hasMore;
        cursor = answer.cursor;
        onAnswer(answer);
      }
    } finally {
      signal.removeEventListener('abort', stop);
      stopListening();
      seats.close();
    }
  }

  /**
   * @param {string | undefined} cursor
   * @param {AbortSignal} run
   * @returns {Promise<Answer | undefined>} Nothing if its wait was cut short.
   */
  async #ask(cursor, run) {
    const wait = this.#isWaiting ? Math.min(LONGEST_POLL_SECONDS, Math.ceil(this.#timing.heartbeat / 1000)) : 0;
    const call = { query: { cursor, wait }, signal: wait ? this.#turn.signal : run, patience: wait * 1000 };
    return this.#http.request('GET', '/events', call).catch((error) => {
      if (asTidingsError(error).code !== 'CANCELLED') throw error;
    });
  }

  /** @param {number} delay */
  #pause(delay) {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, delay);
      this.#turn.signal.addEventListener('abort', () => resolve(clearTimeout(timer)));
    });
  }
}
