// Manages the scrolling of the timeline's list. While the reader is at the end, the list follows new messages.
// Otherwise it keeps the message that they are reading still, whatever is added above or below it.

import { h } from '../ui/dom.js';

/** Within this distance of the end, the reader counts as being at the end. */
const AT_END_PX = 24;
/** Within this distance of either end, the timeline loads more messages. */
const LOAD_AHEAD_PX = 400;
/** At least this share of the list's box must be on the screen for the user to count as seeing it. */
const MIN_VISIBLE_SHARE = 0.3;

export class Scroller {
  list = h('ol');
  followsEnd = true;
  /** Holds the last known `scrollTop`. If the real one differs, the reader has scrolled. */
  #lastScrollTop = 0;
  #onChange;
  #isOnScreen = false;
  #resizeObserver = new ResizeObserver(() => {
    if (this.followsEnd) this.#scrollToEnd();
    this.#onChange();
  });
  #intersectionObserver = new IntersectionObserver(
    (entries) => {
      this.#isOnScreen = entries[entries.length - 1].intersectionRatio >= MIN_VISIBLE_SHARE;
      this.#onChange();
    },
    { threshold: MIN_VISIBLE_SHARE },
  );

  /**
   * @param {string} label
   * @param {() => void} onChange Runs whenever other messages may have come into view.
   */
  constructor(label, onChange) {
    this.element = h('div', { class: 'scroller', tabindex: 0, role: 'group', 'aria-label': label }, this.list);
    this.#onChange = onChange;

    this.element.addEventListener('scroll', () => {
      this.#detectReaderScroll();
      onChange();
    });
    this.#resizeObserver.observe(this.element);
    this.#resizeObserver.observe(this.list);
    this.#intersectionObserver.observe(this.element);
    document.addEventListener('visibilitychange', onChange);
  }

  /** Is false while the list is hidden, when nothing in it can be measured. */
  get isLaidOut() {
    return this.element.clientHeight > 0;
  }

  get isVisibleToUser() {
    const isShown = this.element.checkVisibility({ visibilityProperty: true, opacityProperty: true });
    return isShown && this.#isOnScreen && document.visibilityState === 'visible';
  }

  get isNearStart() {
    return this.element.scrollTop < LOAD_AHEAD_PX;
  }

  get isNearEnd() {
    return this.#distanceToEnd < LOAD_AHEAD_PX;
  }

  /** Returns the `seq` of the first and of the last message in view. Both are 0 if there is none. */
  seqsInView() {
    const view = this.element.getBoundingClientRect();
    const seqs = [];
    for (const row of this.#messageRows()) {
      const { top, bottom } = row.getBoundingClientRect();
      // A row of which only the top edge shows does not count, and a pending message has no `seq`.
      const isInView = bottom > view.top && top < view.bottom - AT_END_PX;
      if (isInView && row.dataset.seq) seqs.push(Number(row.dataset.seq));
    }
    return { first: seqs[0] ?? 0, last: seqs.at(-1) ?? 0 };
  }

  /**
   * Changes the list, and then either follows its end or keeps the reader's place.
   * @param {() => void} changeList
   * @param {boolean} mayFollowEnd
   */
  update(changeList, mayFollowEnd) {
    this.#detectReaderScroll();
    if (!mayFollowEnd) this.followsEnd = false;

    if (this.followsEnd) {
      changeList();
      this.#scrollToEnd();
    } else {
      this.#keepPlaceDuring(changeList);
      this.followsEnd = this.#isAtEnd;
    }
  }

  /**
   * Scrolls an element to a third of the way down the view.
   * @param {HTMLElement} target
   */
  reveal(target) {
    this.#scrollTo(target.offsetTop - this.element.clientHeight / 3);
    this.followsEnd = this.#isAtEnd;
  }

  dispose() {
    this.#resizeObserver.disconnect();
    this.#intersectionObserver.disconnect();
    document.removeEventListener('visibilitychange', this.#onChange);
  }

  get #distanceToEnd() {
    const { scrollHeight, scrollTop, clientHeight } = this.element;
    return scrollHeight - scrollTop - clientHeight;
  }

  get #isAtEnd() {
    return this.#distanceToEnd < AT_END_PX;
  }

  /**
   * Takes the first message in view as an anchor, and scrolls by as much as the change has moved it.
   * @param {() => void} changeList
   */
  #keepPlaceDuring(changeList) {
    const viewTop = this.element.getBoundingClientRect().top;
    const anchor = this.#messageRows().find((row) => row.getBoundingClientRect().bottom > viewTop);
    const bottomBefore = anchor?.getBoundingClientRect().bottom ?? 0;

    changeList();

    // The change may have rebuilt the anchor's row, so it is looked up by its key.
    const anchorAfter = anchor && this.#messageRows().find((row) => row.dataset.key === anchor.dataset.key);
    const shift = anchorAfter ? anchorAfter.getBoundingClientRect().bottom - bottomBefore : 0;
    if (shift !== 0) this.#scrollTo(this.element.scrollTop + shift);
  }

  /** Only the reader's own scrolling starts or stops the following here. A list that grows does not. */
  #detectReaderScroll() {
    if (!this.isLaidOut) return;
    const { scrollTop } = this.element;
    if (Math.abs(scrollTop - this.#lastScrollTop) >= 1) this.followsEnd = this.#isAtEnd;
    this.#lastScrollTop = scrollTop;
  }

  #messageRows() {
    return /** @type {HTMLElement[]} */ ([...this.list.querySelectorAll('.message')]);
  }

  #scrollToEnd() {
    this.#scrollTo(this.element.scrollHeight);
  }

  /** @param {number} scrollTop */
  #scrollTo(scrollTop) {
    this.element.scrollTop = scrollTop;
    this.#lastScrollTop = this.element.scrollTop;
  }
}
