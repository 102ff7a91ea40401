import { h } from '../ui/dom.js';

const AT_END_PX = 24;
const LOAD_AHEAD_PX = 400;
const SHARE_IN_SIGHT = 0.3;

/** A scrolling list that follows its end while the reader is there, and otherwise keeps their place. */
export class Scroller {
  list = h('ol');
  follows = true;
  #lastTop = 0;
  #onChange;
  #isOnScreen = false;
  #resizes = new ResizeObserver(() => {
    if (this.follows) this.#toEnd();
    this.#onChange();
  });
  #sightings = new IntersectionObserver(
    (entries) => {
      this.#isOnScreen = entries[entries.length - 1].intersectionRatio >= SHARE_IN_SIGHT;
      this.#onChange();
    },
    { threshold: SHARE_IN_SIGHT },
  );

  /**
   * @param {string} label
   * @param {() => void} onChange Told when other messages may be in view.
   */
  constructor(label, onChange) {
    this.element = h('div', { class: 'scroller', tabindex: 0, role: 'group', 'aria-label': label }, this.list);
    this.#onChange = onChange;
    this.element.addEventListener('scroll', () => {
      this.#noteScroll();
      onChange();
    });
    this.#resizes.observe(this.element);
    this.#resizes.observe(this.list);
    this.#sightings.observe(this.element);
    document.addEventListener('visibilitychange', onChange);
  }

  /** False while it is hidden, and nothing in it can be measured. */
  get hasRoom() {
    return this.element.clientHeight > 0;
  }

  get isInSight() {
    const isShown = this.element.checkVisibility({ visibilityProperty: true, opacityProperty: true });
    return isShown && this.#isOnScreen && document.visibilityState === 'visible';
  }

  /** The `seq` of the first and the last message in view, or 0. */
  inView() {
    const view = this.element.getBoundingClientRect();
    const seqs = this.#messages().flatMap((message) => {
      const { top, bottom } = message.getBoundingClientRect();
      return bottom > view.top && top < view.bottom - AT_END_PX && message.dataset.seq
        ? Number(message.dataset.seq)
        : [];
    });
    return { top: seqs[0] ?? 0, bottom: seqs.at(-1) ?? 0 };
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
    this.#sightings.disconnect();
    document.removeEventListener('visibilitychange', this.#onChange);
  }

  get #below() {
    const { scrollHeight, scrollTop, clientHeight } = this.element;
    return scrollHeight - scrollTop - clientHeight;
  }

  /** Only the reader's own move stops the following; a list that grows does not. */
  #noteScroll() {
    if (!this.hasRoom) return;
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
