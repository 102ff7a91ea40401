// <tidings-chat> hides its chat when it takes long to learn whose a new token is, since another person may be at the
// screen by then. If the user turns out to be the same, the chat returns exactly as it was.

import { showStatusScreen } from '../layout/status-screen.js';
import { activeElementOf, tryFocus } from '../ui/focus.js';
/** @import { Session } from '../session/session.js' */

/** Swaps a chat for the sentence "Checking who is signed in", and back. */
export class ChatHider {
  #root;
  #session;
  /** @type {(() => void) | undefined} Is set while the chat is hidden. */
  #restore;

  /**
   * @param {ShadowRoot} root
   * @param {Session} session
   */
  constructor(root, session) {
    this.#root = root;
    this.#session = session;
  }

  /** @param {boolean} isHidden */
  setHidden(isHidden) {
    if (isHidden) {
      this.#restore ??= this.#hide();
    } else {
      this.#restore?.();
      this.#restore = undefined;
    }
  }

  /**
   * Takes the chat out of the page, and returns a function that puts it back. That function also restores what an
   * element loses when it leaves the page: its focus, its scroll position and, for a dialog, being modal.
   */
  #hide() {
    const { frame, i18n, layout, isExpanded } = this.#session;
    const focused = activeElementOf(frame);
    const scrolled = [...frame.querySelectorAll('*')].filter((element) => element.scrollTop > 0);
    const scrollTops = new Map(scrolled.map((element) => [element, element.scrollTop]));
    const openDialogs = [...frame.querySelectorAll('dialog')].filter((dialog) => dialog.open);

    for (const menu of frame.querySelectorAll('[popover]')) /** @type {HTMLElement} */ (menu).hidePopover();
    frame.remove();
    showStatusScreen(this.#root, i18n, i18n.t('checkingUser'), { isPopup: layout.isPopup, isExpanded });

    return () => {
      // The chat does not take the focus back if the user has moved it into the app meanwhile.
      const mayTakeFocus = document.activeElement === document.body || activeElementOf(this.#root) !== null;
      this.#root.replaceChildren(frame);
      for (const dialog of openDialogs) {
        if (!dialog.open) continue;
        // Calling `close` would make the dialog remove itself.
        dialog.removeAttribute('open');
        dialog.showModal();
      }
      for (const [element, scrollTop] of scrollTops) element.scrollTop = scrollTop;
      if (focused && mayTakeFocus) tryFocus(focused);
    };
  }
}
