// Builds the pill that shows an unread count, in the inbox, on the popup's launcher and in <tidings-badge>.

import { classes, h } from '../ui/dom.js';
/** @import { I18n } from '../text/i18n.js' */

const MAX_SHOWN_COUNT = 999;

/**
 * @param {I18n} i18n
 * @param {number} count
 * @param {boolean} [isMuted] A muted conversation's badge has a quieter colour.
 */
export function badge({ t }, count, isMuted) {
  const attributes = {
    class: classes({ badge: true, quiet: isMuted }),
    part: 'badge',
    role: 'img',
    'aria-label': t('unreadCount', { count }),
  };
  return h('span', attributes, count > MAX_SHOWN_COUNT ? `${MAX_SHOWN_COUNT}+` : String(count));
}
