// Subscribes the socket to open groups, and keeps the store's `viewerCounts`. A subscription ends with its socket, so
// each new socket is subscribed again. It asks for no catch-up with `after`, since that would bring no edits or
// deletions: a viewer fetches the messages once the hub has acknowledged. Every `id` in this file is a conversation's.

import { withEntry } from '../state/store.js';
/** @import { Parts } from '../engine.js' */
/** @import { Conversation, ViewingEnd } from '../types.js' */

/**
 * @typedef {object} Subscription
 * @property {string} frameId The hub repeats this in its answer.
 * @property {'requested' | 'active' | 'inactive'} state It is inactive if the hub has refused or ended it.
 * @property {boolean} isRetry Whether the hub has refused it before, on this socket.
 * @property {ViewingEnd} [endReason] Says why the hub has ended it.
 * @property {Promise<void>} answered Resolves once waiting for the hub's answer is of no more use.
 * @property {() => void} stopWaiting
 */

/**
 * @typedef {object} SubscriptionHandlers
 * @property {(frame: object) => void} sendFrame
 * @property {(id: string, conversation?: Conversation) => void} onAnswer Runs when the hub has accepted a subscription,
 *   and without a conversation when it has refused one for the first time.
 * @property {() => void} onEnded Runs when the hub has ended a subscription.
 */

/** Has an entry for each wanted conversation while there is a socket, and none otherwise. */
export class Subscriptions {
  #parts;
  #handlers;
  /** @type {Map<string, Subscription>} */
  #subscriptions = new Map();
  #hasSocket = false;
  #lastFrameNumber = 0;

  /**
   * @param {Parts} parts
   * @param {SubscriptionHandlers} handlers
   */
  constructor(parts, handlers) {
    this.#parts = parts;
    this.#handlers = handlers;
  }

  /** @param {string} id */
  get(id) {
    return this.#subscriptions.get(id);
  }

  /**
   * Subscribes to these conversations, and unsubscribes from all others.
   * @param {string[]} ids
   */
  setWanted(ids) {
    if (!this.#hasSocket) return;

    for (const id of [...this.#subscriptions.keys()]) {
      if (ids.includes(id)) continue;
      this.#forget(id);
      this.#handlers.sendFrame({ type: 'unsubscribe', id: 'unsubscribe', conversationId: id });
    }
    for (const id of ids) {
      if (!this.#subscriptions.has(id)) this.#subscribe(id);
    }
  }

  /**
   * Asks again for a subscription that the hub has refused, as it does beyond its limit for a socket.
   * @param {string} id
   */
  retryIfRefused(id) {
    if (this.get(id)?.state === 'inactive') this.#subscribe(id);
  }

  /**
   * Forgets the last socket's subscriptions. The next `setWanted` makes them again.
   * @param {boolean} hasSocket
   */
  handleConnectionChange(hasSocket) {
    this.#hasSocket = hasSocket;
    for (const id of [...this.#subscriptions.keys()]) this.#forget(id);
  }

  /**
   * Handles an `ack` or `error` frame. One that answers no `subscribe` is ignored.
   * @param {{type: string, id?: string, result?: any}} frame
   */
  receiveAnswer(frame) {
    const entry = [...this.#subscriptions].find(([, { frameId }]) => frameId === frame.id);
    if (!entry) return;

    const [id, subscription] = entry;
    subscription.stopWaiting();
    if (frame.type === 'ack') {
      subscription.state = 'active';
      this.setCount(id, frame.result.viewerCount);
      this.#handlers.onAnswer(id, frame.result);
    } else {
      subscription.state = 'inactive';
      if (!subscription.isRetry) this.#handlers.onAnswer(id);
    }
  }

  /** @param {{conversationId: string, reason: ViewingEnd}} frame */
  receiveEnd({ conversationId, reason }) {
    const subscription = this.get(conversationId);
    // Before the answer to `subscribe`, the frame is about an earlier subscription.
    if (subscription?.state !== 'active') return;

    subscription.state = 'inactive';
    subscription.endReason = reason;
    this.setCount(conversationId, undefined);
    this.#handlers.onEnded();
  }

  /**
   * @param {string} id
   * @param {number | undefined} count It is kept only while the subscription is active.
   */
  setCount(id, count) {
    const { store } = this.#parts;
    const { viewerCounts } = store.snapshot;
    const keptCount = this.get(id)?.state === 'active' ? count : undefined;
    if (viewerCounts.get(id) !== keptCount) store.set({ viewerCounts: withEntry(viewerCounts, id, keptCount) });
  }

  /** @param {string} id */
  #subscribe(id) {
    this.#lastFrameNumber++;
    const frameId = `subscribe ${this.#lastFrameNumber}`;

    let stopWaiting = () => {};
    /** @type {Promise<void>} */
    const answered = new Promise((resolve) => {
      const timer = setTimeout(resolve, this.#parts.scheduler.timing.timeout);
      stopWaiting = () => {
        clearTimeout(timer);
        resolve();
      };
    });
    const isRetry = this.#subscriptions.has(id);
    this.#subscriptions.set(id, { frameId, isRetry, state: 'requested', answered, stopWaiting });
    this.#handlers.sendFrame({ type: 'subscribe', id: frameId, conversationId: id });
  }

  /** @param {string} id */
  #forget(id) {
    this.get(id)?.stopWaiting();
    this.#subscriptions.delete(id);
    this.setCount(id, undefined);
  }
}
