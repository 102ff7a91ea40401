import { launcher } from './launcher.js';
import { h } from '../ui/dom.js';
import { iconButton } from '../ui/icons.js';
/** @import { Words } from '../text/i18n.js' */

/**
 * Shows a sentence in place of a chat that must not be shown. It holds nothing of any user.
 * @param {ShadowRoot} root
 * @param {Words} words
 * @param {string} text
 * @param {{isPopup: boolean, isExpanded: boolean}} layout
 */
export function notice(root, words, text, { isPopup, isExpanded }) {
  const content = h('div', { class: 'chat' }, h('div', { class: 'banner', role: 'status' }, text));
  const frame = root.appendChild(h('div', { class: 'frame' }, content));
  if (!isPopup) return;
  const state = {
    words,
    isExpanded,
    /** @param {boolean} isWanted */
    expand(isWanted) {
      state.isExpanded = isWanted;
      popup.draw(0);
    },
  };
  // On a phone the panel covers its launcher.
  const close = iconButton('close', words.t('close'), () => state.expand(false));
  content.prepend(h('header', { class: 'bar' }, h('strong', { class: 'grow' }, words.t('chat')), close));
  const popup = launcher(state, content);
  // It is drawn before it is in the page, so that it does not take the focus from the app.
  popup.draw(0);
  frame.replaceChildren(...popup.elements);
}
