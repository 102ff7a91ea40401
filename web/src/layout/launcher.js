import { badge } from '../inbox/badge.js';
import { h, isComposing } from '../ui/dom.js';
import { focusables, tryFocus } from '../ui/focus.js';
import { icon } from '../ui/icons.js';
import { item, keyed } from '../ui/keyed.js';
/** @import { Session } from '../session/session.js' */

/**
 * A button in the corner, and the panel that it opens.
 * @param {Pick<Session, 'words' | 'isExpanded' | 'expand'>} session
 * @param {HTMLElement} content
 */
export function launcher(session, content) {
  const { t } = session.words;
  const panel = h(
    'div',
    { class: 'panel', part: 'panel', role: 'dialog', 'aria-label': t('chat'), hidden: true },
    content,
  );
  const button = h('button', {
    class: 'launcher',
    part: 'launcher',
    onclick: () => session.expand(!session.isExpanded),
  });
  const show = keyed(button);
  panel.addEventListener('keydown', (event) => {
    if (event.key === 'Escape' && !event.defaultPrevented && !isComposing(event)) session.expand(false);
  });

  /** @param {number} count */
  function draw(count) {
    const { isExpanded } = session;
    const label = isExpanded ? t('closeChat') : t('openChat');
    button.ariaLabel = count > 0 && !isExpanded ? `${label}, ${t('unreadCount', { count })}` : label;
    button.ariaExpanded = String(isExpanded);
    show([
      item('icon', isExpanded, () => h('span', { class: 'row' }, icon(isExpanded ? 'down' : 'chat'))),
      count > 0 && !isExpanded && item('badge', count, () => badge(session.words, count)),
    ]);
    if (panel.hidden !== isExpanded) return;
    const hadFocus = panel.matches(':focus-within');
    panel.hidden = !isExpanded;
    if (isExpanded) focusables(panel).some(tryFocus);
    else if (hadFocus) button.focus();
  }

  return { elements: [button, panel], draw };
}
