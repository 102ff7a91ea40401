import { Notifier } from '../session/notifier.js';
import { h } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
/** @import { Session } from '../session/session.js' */

/**
 * There is none where the browser has no Web Push, or the page has no worker for it.
 * @param {Session} session
 */
export function notifySwitch(session) {
  const { notifier } = session.layout;
  if (!notifier || !Notifier.isSupported) return undefined;
  let isBusy = false;
  const toggle = async () => {
    if (notifier.isOn) await notifier.turnOff();
    else if (!(await notifier.turnOn())) session.tell(session.t('notificationsDenied'));
  };
  const onclick = async () => {
    if (isBusy) return;
    isBusy = true;
    await session.attempt(toggle());
    isBusy = false;
    session.redraw();
  };
  const label = h('span', { class: 'grow' }, session.t('notifyMe'));
  const element = h(
    'button',
    { class: 'notify row', role: 'switch', 'aria-checked': false, onclick },
    icon('bell'),
    label,
  );
  const draw = () => {
    element.disabled = !session.myId;
    element.ariaChecked = String(notifier.isOn);
  };
  return { element, draw };
}
