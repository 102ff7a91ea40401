// Counts the references to each conversation's timeline (its loaded messages), so that one that nobody uses is freed.
// There are two kinds. An open comes from `openTimeline`, and apps need not close it, so the least recently used are
// evicted. A hold comes from `holdTimeline`, and lasts until it is released.

/** At most this many timelines stay open without a hold. */
const MAX_UNHELD_TIMELINES = 50;

/** Has an entry for a conversation exactly while its timeline has an open or a hold. */
export class TimelineRefCounts {
  /** @type {Map<string, {opens: number, holds: number}>} The least recently used conversation comes first. */
  #counts = new Map();
  #onUnused;

  /** @param {(conversationId: string) => void} onUnused Runs when a timeline is left with no reference. */
  constructor(onUnused) {
    this.#onUnused = onUnused;
  }

  /** @param {string} conversationId */
  has(conversationId) {
    return this.#counts.has(conversationId);
  }

  /**
   * Adds to a timeline's counts, or subtracts from them, and marks it as the most recently used.
   * @param {string} conversationId
   * @param {{opens?: number, holds?: number}} difference
   */
  add(conversationId, { opens = 0, holds = 0 }) {
    const old = this.#counts.get(conversationId) ?? { opens: 0, holds: 0 };
    const counts = { opens: Math.max(0, old.opens + opens), holds: old.holds + holds };

    // A map keeps the order of insertion, so deleting the entry first moves it to the end.
    this.#counts.delete(conversationId);
    if (!counts.opens && !counts.holds) {
      this.#onUnused(conversationId);
      return;
    }
    this.#counts.set(conversationId, counts);
    this.#evictIfOverLimit();
  }

  #evictIfOverLimit() {
    const unheld = [...this.#counts].filter(([, counts]) => !counts.holds);
    if (unheld.length <= MAX_UNHELD_TIMELINES) return;

    const [oldestId] = unheld[0];
    this.#counts.delete(oldestId);
    this.#onUnused(oldestId);
  }
}
