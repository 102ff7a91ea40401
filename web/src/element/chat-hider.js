import { notice } from '../layout/status-screen.js';
import { focusedNear, tryFocus } from '../ui/focus.js';
/** @import { Session } from '../session/session.js' */

/** Takes a chat out of the page while it is unknown who is at the screen, and puts it back as it was. */
export class Curtain {
  #root;
  #session;
  /** @type {(() => void) | undefined} */
  #putBack;

  /**
   * @param {ShadowRoot} root
   * @param {Session} session
   */
  constructor(root, session) {
    this.#root = root;
    this.#session = session;
  }

  /** @param {boolean} isHidden */
  set(isHidden) {
    if (isHidden) {
      this.#putBack ??= this.#takeOut();
    } else {
      this.#putBack?.();
      this.#putBack = undefined;
    }
  }

  /** An element that leaves the page loses its focus and its scroll position, and a dialog stops being modal. */
  #takeOut() {
    const { frame, words, layout, isExpanded } = this.#session;
    const focused = focusedNear(frame);
    const scrolled = [...frame.querySelectorAll('*')].filter((it) => it.scrollTop > 0);
    const tops = scrolled.map((it) => it.scrollTop);
    const dialogs = [...frame.querySelectorAll('dialog')].filter((it) => it.open);
    for (const menu of frame.querySelectorAll('[popover]')) /** @type {HTMLElement} */ (menu).hidePopover();
    frame.remove();
    notice(this.#root, words, words.t('checkingUser'), { isPopup: layout.isPopup, isExpanded });
    return () => {
      const isFocusFree = document.activeElement === document.body || focusedNear(this.#root) !== null;
      this.#root.replaceChildren(frame);
      for (const dialog of dialogs.filter((it) => it.open)) {
        // `close` would make it remove itself.
        dialog.removeAttribute('open');
        dialog.showModal();
      }
      for (const [index, element] of scrolled.entries()) element.scrollTop = tops[index];
      if (focused && isFocusFree) tryFocus(focused);
    };
  }
}
