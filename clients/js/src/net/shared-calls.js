// Merges equal calls that overlap in time, so that two views which ask for the same page cause only one request.

/** Runs at most one call for each key at a time. */
export class SharedCalls {
  /** @type {Map<string, Promise<void>>} */
  #running = new Map();

  /**
   * Makes the call, unless one with this key is under way. Either way, the promise settles when that call does.
   * @param {string} key
   * @param {() => Promise<unknown>} call
   */
  run(key, call) {
    const running = this.#running.get(key);
    if (running) return running;

    const started = call()
      .finally(() => this.#running.delete(key))
      .then(() => {});
    this.#running.set(key, started);
    return started;
  }
}
