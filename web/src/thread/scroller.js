import { h } from '../ui/dom.js';

const AT_END_PX = 24;
const LOAD_AHEAD_PX = 400;

/** A scrolling list that follows its end while the reader is there, and otherwise keeps their place. */
export class Scroller {
  list = h('ol');
  element = h('div', { class: 'scroller', tabindex: 0, role: 'group', 'aria-label': 'Messages' }, this.list);
  follows = true;
  #lastTop = 0;
  #resizes = new ResizeObserver(() => this.follows && this.#toEnd());

  /** @param {() => void} onScroll */
  constructor(onScroll) {
    this.element.addEventListener('scroll', () => {
      this.#noteScroll();
      onScroll();
    });
    this.#resizes.observe(this.element);
  }

  get isNearStart() {
    return this.element.scrollTop < LOAD_AHEAD_PX;
  }

  get isNearEnd() {
    return this.#below < LOAD_AHEAD_PX;
  }

  /**
   * @param {() => void} change Rebuilds the list.
   * @param {boolean} mayFollow
   */
  update(change, mayFollow) {
    this.#noteScroll();
    this.follows &&= mayFollow;
    const top = this.element.getBoundingClientRect().top;
    const anchor = this.follows ? undefined : this.#messages().find((it) => it.getBoundingClientRect().bottom > top);
    const before = anchor?.getBoundingClientRect().bottom ?? 0;
    change();
    if (this.follows) return this.#toEnd();
    const moved = anchor && this.#messages().find((it) => it.dataset.key === anchor.dataset.key);
    const shift = moved ? moved.getBoundingClientRect().bottom - before : 0;
    if (shift !== 0) this.#moveTo(this.element.scrollTop + shift);
    this.follows = this.#below < AT_END_PX;
  }

  /** @param {HTMLElement} target Goes to the upper third of the view. */
  reveal(target) {
    this.#moveTo(target.offsetTop - this.element.clientHeight / 3);
    this.follows = this.#below < AT_END_PX;
  }

  dispose() {
    this.#resizes.disconnect();
  }

  get #below() {
    const { scrollHeight, scrollTop, clientHeight } = this.element;
    return scrollHeight - scrollTop - clientHeight;
  }

  /** Only the reader's own move stops the following; a list that grows does not. */
  #noteScroll() {
    const { scrollTop } = this.element;
    if (Math.abs(scrollTop - this.#lastTop) >= 1) this.follows = this.#below < AT_END_PX;
    this.#lastTop = scrollTop;
  }

  #messages() {
    return /** @type {HTMLElement[]} */ ([...this.list.querySelectorAll('.message')]);
  }

  #toEnd() {
    this.#moveTo(this.element.scrollHeight);
  }

  /** @param {number} top */
  #moveTo(top) {
    this.element.scrollTop = top;
    this.#lastTop = this.element.scrollTop;
  }
}
