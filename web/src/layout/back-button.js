// Makes a phone's Back button close what covers the screen, instead of leaving the page. Each covering layer (the
// popup, the open conversation) gets an entry in the browser's history, at the same address.

/** Keeps as many history entries as there are open layers. */
export class BackButton {
  /**
   * Each history entry stores its number of layers under this key of `history.state`. The key is random so that this
   * chat ignores the numbers stored by another chat on the page, or before a reload.
   */
  #stateKey = `tidings-${Math.random().toString(36).slice(2)}`;
  #openLayers = 0;
  /**
   * This is true from our own call of `history.go` until the `popstate` event that it causes. That event must not be
   * mistaken for the user pressing Back.
   */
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
      // Layers may have opened or closed during the navigation.
      this.#syncHistory();
    } else if (this.#layersInHistory < this.#openLayers) {
      this.#openLayers = this.#layersInHistory;
      this.#onBack(this.#openLayers);
    }
  }

  /** Adds an entry for each layer that has opened, or goes back one for each that has closed. */
  #syncHistory() {
    for (let layer = this.#layersInHistory + 1; layer <= this.#openLayers; layer++) {
      // The rest of the state is copied, since the app's router may need it.
      history.pushState({ ...history.state, [this.#stateKey]: layer }, '');
    }

    const surplus = this.#layersInHistory - this.#openLayers;
    this.#isNavigating = surplus > 0;
    if (this.#isNavigating) history.go(-surplus);
  }
}
