// Limits how many of an origin's tabs hold a long poll open at once. A browser has six HTTP/1.1 connections to a host
// for all its tabs, and each long poll takes one. So the polling clients announce themselves on a BroadcastChannel, and
// only the oldest get a slot; the others poll at intervals, and whenever a slot's holder announces news.
// Web Locks would be simpler, but pages served over plain HTTP lack them.

import { newClientId } from '../ids.js';

/**
 * @typedef {object} Announcement What a polling client broadcasts to the others, which are its peers.
 * @property {string} id An id begins with the time, so an older client has a smaller one.
 * @property {number} lifetime The milliseconds for which the client counts as present. Zero says that it has left.
 * @property {boolean} [isNew] Whether the client has just begun to poll, and needs to learn of the older ones.
 * @property {boolean} [hasNews] Whether its long poll has just brought events.
 */

/** This leaves four of the six connections for other calls. */
const SLOTS = 2;
const MAX_KNOWN_PEERS = 100;

/** Tells one client whether it may long-poll. Outside a browser it has no peers, and so it always may. */
export class LongPollSlots {
  #id = newClientId();
  /** @type {Map<string, number>} Maps each older peer's id to the time at which its last announcement expires. */
  #olderPeers = new Map();
  #channel;
  #lifetimeMs;
  #announceLeaving = () => this.#channel?.postMessage({ id: this.#id, lifetime: 0 });

  /**
   * @param {string} hubUrl
   * @param {number} lifetimeMs The longest time between two polls, each of which renews the announcement.
   * @param {{onNoSlot: () => void, onNews: () => void}} listeners `onNoSlot` runs after each announcement that leaves
   *   this client without a slot, and `onNews` when a peer has received events.
   */
  constructor(hubUrl, lifetimeMs, { onNoSlot, onNews }) {
    this.#lifetimeMs = lifetimeMs;
    const isBrowser = 'document' in globalThis || 'WorkerGlobalScope' in globalThis;
    if (!isBrowser || !globalThis.BroadcastChannel) return;

    const host = hubUrl.split('/')[2];
    this.#channel = new BroadcastChannel(`tidings polls ${host}`);
    this.#channel.onmessage = ({ data: announcement }) => {
      this.#notePeer(announcement);
      if (!this.hasSlot) onNoSlot();
      if (announcement.hasNews) onNews();
    };
    globalThis.addEventListener?.('pagehide', this.#announceLeaving);
    this.announce({ isNew: true });
  }

  get hasSlot() {
    for (const [id, expiresAt] of this.#olderPeers) {
      if (expiresAt <= Date.now()) this.#olderPeers.delete(id);
    }
    return this.#olderPeers.size < SLOTS;
  }

  /** @param {Pick<Announcement, 'isNew' | 'hasNews'>} [flags] */
  announce(flags) {
    this.#channel?.postMessage({ id: this.#id, lifetime: this.#lifetimeMs, ...flags });
  }

  close() {
    globalThis.removeEventListener?.('pagehide', this.#announceLeaving);
    this.#announceLeaving();
    this.#channel?.close();
    this.#channel = undefined;
  }

  /**
   * Answers a younger peer that is new, and remembers an older one.
   * @param {Announcement} announcement
   */
  #notePeer({ id, lifetime, isNew }) {
    if (id > this.#id && isNew) this.announce();

    const hasRoom = this.#olderPeers.has(id) || this.#olderPeers.size < MAX_KNOWN_PEERS;
    if (id < this.#id && hasRoom) this.#olderPeers.set(id, Date.now() + lifetime);
  }
}
