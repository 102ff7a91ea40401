// Builds the popup of <tidings-chat popup>: a launcher button in the corner of the page, and the panel that it opens.

import { badge } from '../inbox/badge.js';
import { h, isComposing } from '../ui/dom.js';
import { focusFirst, focusables } from '../ui/focus.js';
import { icon } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
/** @import { Session } from '../session/session.js' */

/**
 * @param {Pick<Session, 'i18n' | 'isExpanded' | 'setExpanded'>} session
 * @param {HTMLElement} content Goes into the panel.
 */
export function createPopup(session, content) {
  const { t } = session.i18n;
  const panelAttributes = { class: 'panel', part: 'panel', role: 'dialog', 'aria-label': t('chat'), hidden: true };
  const panel = h('div', panelAttributes, content);
  panel.addEventListener('keydown', (event) => {
    if (event.key === 'Escape' && !event.defaultPrevented && !isComposing(event)) session.setExpanded(false);
  });

  const toggle = () => session.setExpanded(!session.isExpanded);
  const launcher = h('button', { class: 'launcher', part: 'launcher', onclick: toggle });
  const showInLauncher = keyed(launcher);

  /** @param {number} unreadCount */
  function draw(unreadCount) {
    const { isExpanded } = session;
    const hasBadge = unreadCount > 0 && !isExpanded;
    const label = isExpanded ? t('closeChat') : t('openChat');
    launcher.ariaLabel = hasBadge ? `${label}, ${t('unreadCount', { count: unreadCount })}` : label;
    launcher.ariaExpanded = String(isExpanded);
    showInLauncher([
      item('icon', isExpanded, () => h('span', { class: 'row' }, icon(isExpanded ? 'down' : 'chat'))),
      hasBadge && item('badge', unreadCount, () => badge(session.i18n, unreadCount)),
    ]);

    const wasExpanded = !panel.hidden;
    if (isExpanded === wasExpanded) return;
    const hadFocus = panel.matches(':focus-within');
    panel.hidden = !isExpanded;
    if (isExpanded) focusFirst(focusables(panel));
    else if (hadFocus) launcher.focus();
  }

  return { elements: [launcher, panel], draw };
}
