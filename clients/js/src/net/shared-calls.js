/** Lets those who ask for the same thing at once share one call. */
export class SharedCalls {
  /** @type {Map<string, Promise<void>>} */
  #running = new Map();

  /**
   * @param {string} key
   * @param {() => Promise<unknown>} call Not made while another with this key is under way.
   */
  run(key, call) {
    const running =
      this.#running.get(key) ??
      call()
        .finally(() => this.#running.delete(key))
        .then(() => {});
    this.#running.set(key, running);
    return running;
  }
}
