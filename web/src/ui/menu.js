// Opens a pop-up menu beside a button, for both the chat and the console.

import { classes, enableArrowKeys, h } from './dom.js';
import { rememberFocus } from './focus.js';
import { icon } from './icons.js';

/**
 * @typedef {object} Choice Describes one entry of a menu.
 * @property {string} label
 * @property {import("./icons.js").IconName} [icon]
 * @property {boolean} [danger]
 * @property {() => unknown} run
 */

/** The menu keeps this distance from its button and from the window's edge. */
const MARGIN_PX = 6;

/**
 * Opens a menu, which closes at a choice, at Escape or at a click elsewhere.
 * @param {HTMLElement} button
 * @param {(Choice | false | undefined)[]} choices Falsy entries are skipped.
 * @param {string} [className]
 */
export function openMenu(button, choices, className = '') {
  const menu = h('div', { class: `menu ${className}`, popover: 'auto', role: 'menu' });
  // In a shadow root, a browser does not give the focus back by itself.
  const restoreFocus = rememberFocus(button);
  const close = () => {
    if (!menu.isConnected) return;
    menu.remove();
    restoreFocus();
    button.removeAttribute('aria-expanded');
  };

  for (const choice of choices) {
    if (choice) menu.append(menuItem(choice, close));
  }
  enableArrowKeys(menu, 'button', { ArrowUp: -1, ArrowLeft: -1, ArrowDown: 1, ArrowRight: 1 });
  menu.addEventListener('toggle', () => {
    if (!menu.matches(':popover-open')) close();
  });

  button.setAttribute('aria-expanded', 'true');
  const parent = button.closest('dialog, .frame') ?? document.body;
  parent.append(menu);
  menu.showPopover();
  positionBeside(menu, button.getBoundingClientRect());
  menu.querySelector('button')?.focus();
}

/**
 * @param {Choice} choice
 * @param {() => void} closeMenu
 */
function menuItem(choice, closeMenu) {
  const onclick = () => {
    closeMenu();
    choice.run();
  };
  const attributes = { role: 'menuitem', class: classes({ danger: choice.danger }), onclick };
  return h('button', attributes, choice.icon && icon(choice.icon), choice.label);
}

/**
 * Puts a menu below its anchor, or above it where there is no room below.
 * @param {HTMLElement} menu
 * @param {DOMRect} anchor
 */
function positionBeside(menu, anchor) {
  const { width, height } = menu.getBoundingClientRect();
  const fitsBelow = anchor.bottom + height + 2 * MARGIN_PX < innerHeight;
  const top = fitsBelow ? anchor.bottom + MARGIN_PX : anchor.top - height - MARGIN_PX;
  menu.style.top = `${Math.max(MARGIN_PX, top)}px`;
  menu.style.left = `${Math.max(MARGIN_PX, anchor.right - width)}px`;
}
