// Builds the "Notify me" switch, which turns push notifications on and off for this browser.

import { Notifier } from '../session/notifier.js';
import { h } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
/** @import { Session } from '../session/session.js' */

/**
 * Returns undefined if the browser has no Web Push, or the page has named no service worker for it.
 * @param {Session} session
 */
export function createNotifySwitch(session) {
  const { notifier } = session.layout;
  if (!notifier || !Notifier.isSupported) return undefined;

  const toggle = async () => {
    if (notifier.isOn) return notifier.turnOff();
    const isAllowed = await notifier.turnOn();
    if (!isAllowed) session.showToast(session.t('notificationsDenied'));
  };

  let isBusy = false;
  const onclick = async () => {
    if (isBusy) return;
    isBusy = true;
    await session.toastOnError(toggle());
    isBusy = false;
    session.redraw();
  };

  const attributes = { class: 'notify row', role: 'switch', 'aria-checked': false, onclick };
  const element = h('button', attributes, icon('bell'), h('span', { class: 'grow' }, session.t('notifyMe')));
  const draw = () => {
    element.disabled = !session.myId;
    element.ariaChecked = String(notifier.isOn);
  };
  return { element, draw };
}
