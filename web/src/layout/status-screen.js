// Shows one sentence, such as "You are signed out", in place of a chat that must not be shown. The screen holds nothing
// of any user.

import { createPopup } from './launcher.js';
import { h } from '../ui/dom.js';
import { iconButton } from '../ui/icons.js';
/** @import { I18n } from '../text/i18n.js' */

/**
 * @param {ShadowRoot} root
 * @param {I18n} i18n
 * @param {string} text
 * @param {{isPopup: boolean, isExpanded: boolean}} layout
 */
export function showStatusScreen(root, i18n, text, { isPopup, isExpanded }) {
  const content = h('div', { class: 'chat' }, h('div', { class: 'banner', role: 'status' }, text));
  const frame = h('div', { class: 'frame' }, content);
  root.append(frame);
  if (!isPopup) return;

  // This object stands in for the session, which a popup otherwise takes its state from.
  const popupState = {
    i18n,
    isExpanded,
    /** @param {boolean} value */
    setExpanded(value) {
      popupState.isExpanded = value;
      popup.draw(0);
    },
  };

  // The panel needs a button of its own, since on a phone it covers its launcher.
  const closeButton = iconButton('close', i18n.t('close'), () => popupState.setExpanded(false));
  content.prepend(h('header', { class: 'bar' }, h('strong', { class: 'grow' }, i18n.t('chat')), closeButton));

  const popup = createPopup(popupState, content);
  // The popup is drawn before it is in the page, so that it does not take the focus from the app.
  popup.draw(0);
  frame.replaceChildren(...popup.elements);
}
