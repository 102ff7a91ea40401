// A view that finds data missing while it draws asks for it through this class. Drawing happens often, so the class
// ignores a call while another of its kind is running. It has no retry loop: it redraws after each call, and that draw
// asks again if the data is still missing.

const PAUSE_AFTER_FAILURE_MS = 2000;

/** Runs at most one call of each kind at a time. */
export class BackgroundCalls {
  /** @type {Set<string>} */
  #runningKinds = new Set();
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
    if (this.#runningKinds.has(kind)) return;

    this.#runningKinds.add(kind);
    await call().catch(pauseAfterFailure);
    this.#runningKinds.delete(kind);
    this.#redraw();
  }
}

const pauseAfterFailure = () => new Promise((resolve) => setTimeout(resolve, PAUSE_AFTER_FAILURE_MS));
