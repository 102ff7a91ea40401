import { classes, h } from '../ui/dom.js';
/** @import { Words } from '../text/i18n.js' */

/**
 * @param {Words} words
 * @param {number} count
 * @param {boolean} [quiet]
 */
export const badge = ({ t }, count, quiet) =>
  h(
    'span',
    { class: classes({ badge: true, quiet }), part: 'badge', role: 'img', 'aria-label': t('unreadCount', { count }) },
    count > 999 ? '999+' : String(count),
  );
