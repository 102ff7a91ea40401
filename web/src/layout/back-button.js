/** Gives each layer that covers a phone's screen an entry in the history, so that Back closes it. */
export class BackButton {
  /** Entries keep the rest of their state, which the page's router may need. */
  #key = `tidings-${Math.random().toString(36).slice(2)}`;
  #wanted = 0;
  #isMoving = false;

  /**
   * @param {(layers: number) => void} onBack Told how many layers stay.
   * @param {AbortSignal} signal
   */
  constructor(onBack, signal) {
    const onMove = () => {
      const wasMoving = this.#isMoving;
      this.#isMoving = false;
      if (wasMoving) this.#settle();
      else if (this.#held < this.#wanted) onBack((this.#wanted = this.#held));
    };
    addEventListener('popstate', onMove, { signal });
  }

  /** @param {number} layers */
  set(layers) {
    if (layers === this.#wanted) return;
    this.#wanted = layers;
    if (!this.#isMoving) this.#settle();
  }

  /** @returns {number} */
  get #held() {
    return history.state?.[this.#key] ?? 0;
  }

  #settle() {
    for (let layer = this.#held + 1; layer <= this.#wanted; layer++) {
      history.pushState({ ...history.state, [this.#key]: layer }, '');
    }
    this.#isMoving = this.#held > this.#wanted;
    if (this.#isMoving) history.go(this.#wanted - this.#held);
  }
}
