// Makes a phone's Back button close what covers the screen, instead of leaving the page. Each covering layer (the
// popup, the open conversation) gets an entry in the browser's history, at the same address.

/** Keeps as many history entries as there are open layers. */
export class BackButton {
  /** An entry stores its layer count under this key, and keeps the rest of its state, which a router may need. */
  #stateKey = `tidings-${Math.random().toString(36).slice(2)}`;
  #openLayers = 0;
  /** Is true while this class's own `history.go` is under way, whose `popstate` is no press of Back. */
  #isNavigating = false;
  #onBack;

  /**
   * @param {(remainingLayers: number) => void} onBack
   * @param {AbortSignal} signal
   */
  constructor(onBack, signal) {
    this.#onBack = onBack;
    addEventListener('popstate', () => this.#onPopState(), { signal });
  }

  /** @param {number} layers */
  setOpenLayers(layers) {
    if (layers === this.#openLayers) return;
    this.#openLayers = layers;
    if (!this.#isNavigating) this.#syncHistory();
  }

  /** @returns {number} */
  get #layersInHistory() {
    return history.state?.[this.#stateKey] ?? 0;
  }

  #onPopState() {
    if (this.#isNavigating) {
      this.#isNavigating = false;
      this.#syncHistory();
    } else if (this.#layersInHistory < this.#openLayers) {
      this.#openLayers = this.#layersInHistory;
      this.#onBack(this.#openLayers);
    }
  }

  #syncHistory() {
    for (let layer = this.#layersInHistory + 1; layer <= this.#openLayers; layer++) {
      history.pushState({ ...history.state, [this.#stateKey]: layer }, '');
    }

    const surplus = this.#layersInHistory - this.#openLayers;
    this.#isNavigating = surplus > 0;
    if (this.#isNavigating) history.go(-surplus);
  }
}
