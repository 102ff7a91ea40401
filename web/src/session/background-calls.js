const RETRY_MS = 2000;

/** Calls that a draw asks for: one of a kind at a time. The draw after each repeats it if it is still needed. */
export class Errands {
  /** @type {Set<string>} */
  #running = new Set();
  #redraw;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.#redraw = redraw;
  }

  /**
   * @param {string} kind
   * @param {() => Promise<unknown>} call
   */
  async run(kind, call) {
    if (this.#running.has(kind)) return;
    this.#running.add(kind);
    await call().catch(() => new Promise((resolve) => setTimeout(resolve, RETRY_MS)));
    this.#running.delete(kind);
    this.#redraw();
  }
}
