/** Apps need not close what they open, so only this many conversations stay open without a lease. */
const OPEN_TIMELINES = 50;

/** Counts the views that want each conversation's timeline. */
export class Holds {
  /** @type {Map<string, {opens: number, leases: number}>} The least recently used first. */
  #held = new Map();
  #onFree;

  /** @param {(id: string) => void} onFree Told when no view wants a timeline any more. */
  constructor(onFree) {
    this.#onFree = onFree;
  }

  /** @param {string} id */
  has(id) {
    return this.#held.has(id);
  }

  /**
   * @param {string} id
   * @param {{opens?: number, leases?: number}} change
   */
  change(id, { opens = 0, leases = 0 }) {
    const old = this.#held.get(id) ?? { opens: 0, leases: 0 };
    const counts = { opens: Math.max(0, old.opens + opens), leases: old.leases + leases };
    this.#held.delete(id);
    if (!counts.opens && !counts.leases) return this.#onFree(id);
    this.#held.set(id, counts);
    const unleased = [...this.#held].filter(([, it]) => !it.leases);
    if (unleased.length > OPEN_TIMELINES) this.change(unleased[0][0], { opens: -Infinity });
  }
}
