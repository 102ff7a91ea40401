// When the app gives <tidings-chat> a new token, the element checks which user it belongs to. If that check is slow,
// this class hides the chat meanwhile, since a different person may have signed in. If the user turns out to be the
// same, the chat comes back exactly as it was.

import { showStatusScreen } from '../layout/status-screen.js';
import { activeElementOf, tryFocus } from '../ui/focus.js';
/** @import { Session } from '../session/session.js' */

/** Swaps a chat for the sentence "Checking who is signed in", and back. */
export class ChatHider {
  #root;
  #session;
  /** @type {(() => void) | undefined} Puts the chat back. It is set only while the chat is hidden. */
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
    // `frame` is the element that holds the chat with its menus and dialogs. It is not an iframe.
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
        // It may have been closed while the chat was hidden.
        if (!dialog.open) continue;
        // The dialog is still open but no longer modal, and `showModal` throws in that state. So `open` is cleared
        // first. Calling `close` would clear it too, but our dialogs remove themselves when they close.
        dialog.removeAttribute('open');
        dialog.showModal();
      }
      for (const [element, scrollTop] of scrollTops) element.scrollTop = scrollTop;
      if (focused && mayTakeFocus) tryFocus(focused);
    };
  }
}
