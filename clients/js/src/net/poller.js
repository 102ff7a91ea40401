// Receives events by polling `GET /events`, for a client that has no socket. It normally uses long polls, which the hub
// holds open until there are events. Each takes up one of the browser's few connections, so it changes to short polls
// at intervals when other tabs are long-polling already, or when a call seems to be waiting for a connection.

import { asTidingsError, throwIfAborted } from '../errors.js';
import { LongPollSlots } from './long-poll-slots.js';
/** @import { Http } from './http.js' */
/** @import { LoggedEvent, Timing, Unread } from '../types.js' */

/** @typedef {{events: LoggedEvent[], cursor: string, hasMore: boolean, resumed: boolean, unread: Unread}} PollAnswer */

/** The hub holds a poll open for no longer than this. */
const MAX_WAIT_SECONDS = 55;
const SHORT_POLL_INTERVAL_MS = 2000;

/** Polls for events, without taking the connections that calls need. */
export class Poller {
  #http;
  #timing;
  /** Aborting this cuts short the current long poll, or the pause between short polls. */
  #interrupt = new AbortController();
  #isLongPolling = false;
  /** When this is true, the next poll is short and follows no pause. The first is, so that the state shows at once. */
  #shouldPollNow = true;
  #noLongPollsUntil = 0;

  /**
   * @param {Http} http
   * @param {Timing} timing
   */
  constructor(http, timing) {
    this.#http = http;
    this.#timing = timing;
  }

  /** Polls again at once. A long poll in progress is given up, since it may be on a dead link. */
  probe() {
    this.#shouldPollNow = true;
    this.#interrupt.abort();
  }

  /**
   * Polls until a poll fails or the signal aborts, and then rejects.
   * @param {() => Record<string, unknown>} getQuery Gives each poll's cursor, which `onAnswer` must move on.
   * @param {AbortSignal} signal
   * @param {(answer: PollAnswer) => void} onAnswer
   * @returns {Promise<never>}
   */
  async run(getQuery, signal, onAnswer) {
    const { heartbeat, timeout } = this.#timing;
    const slots = new LongPollSlots(this.#http.base, heartbeat + timeout, {
      onNoSlot: () => this.#endLongPoll(),
      onNews: () => {
        if (!this.#isLongPolling) this.probe();
      },
    });
    // Tabs of other origins take connections too. They cannot announce themselves, so a stalled call is the only sign.
    const stopWatchingStalls = this.#http.stallListeners.add(() => {
      this.#noLongPollsUntil = Date.now() + heartbeat;
      this.#endLongPoll();
    });
    const interrupt = () => this.#interrupt.abort();
    signal.addEventListener('abort', interrupt);

    try {
      for (;;) {
        throwIfAborted(signal);
        this.#interrupt = new AbortController();
        const mayLongPoll = slots.hasSlot && Date.now() >= this.#noLongPollsUntil;
        if (!mayLongPoll && !this.#shouldPollNow) await this.#pause(Math.min(SHORT_POLL_INTERVAL_MS, heartbeat));

        this.#isLongPolling = mayLongPoll && !this.#shouldPollNow;
        this.#shouldPollNow = false;
        const answer = await this.#poll(getQuery(), signal);
        if (!answer) continue;

        slots.announce({ hasNews: this.#isLongPolling && answer.events.length > 0 });
        if (answer.hasMore) this.#shouldPollNow = true;
        onAnswer(answer);
      }
    } finally {
      signal.removeEventListener('abort', interrupt);
      stopWatchingStalls();
      slots.close();
    }
  }

  #endLongPoll() {
    if (this.#isLongPolling) this.probe();
  }

  /**
   * Polls once. Returns undefined if the poll was cut short.
   * @param {Record<string, unknown>} query
   * @param {AbortSignal} runSignal
   * @returns {Promise<PollAnswer | undefined>}
   */
  async #poll(query, runSignal) {
    const heartbeatSeconds = Math.ceil(this.#timing.heartbeat / 1000);
    const waitSeconds = this.#isLongPolling ? Math.min(MAX_WAIT_SECONDS, heartbeatSeconds) : 0;
    const options = {
      query: { ...query, wait: waitSeconds },
      signal: waitSeconds ? this.#interrupt.signal : runSignal,
      extraTimeoutMs: waitSeconds * 1000,
    };
    return this.#http.request('GET', '/events', options).catch((error) => {
      if (asTidingsError(error).code !== 'CANCELLED') throw error;
    });
  }

  /**
   * @param {number} delayMs
   * @returns {Promise<void>}
   */
  #pause(delayMs) {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, delayMs);
      this.#interrupt.signal.addEventListener('abort', () => {
        clearTimeout(timer);
        resolve();
      });
    });
  }
}
