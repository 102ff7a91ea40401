// Draws the icons of the chat and the console. Each icon is one SVG path on a grid of 24 by 24.

import { h } from './dom.js';

const SVG_NAMESPACE = 'http://www.w3.org/2000/svg';
const CIRCLE = 'M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18z';

const PATHS = {
  archive: 'M3.5 5h17v4h-17zM5 9v10h14V9M10 13h4',
  attach: 'M16.5 7v9a4.5 4.5 0 0 1-9 0V6.5a3 3 0 0 1 6 0V16a1.5 1.5 0 0 1-3 0V8',
  back: 'M14.5 5l-7 7 7 7',
  block: `${CIRCLE}M5.7 5.7l12.6 12.6`,
  bell: 'M5 17.5h14l-1.5-2.5v-5a5.5 5.5 0 0 0-11 0v5zM10.3 20.5h3.4',
  chat: 'M6 4.5h12a2.5 2.5 0 0 1 2.5 2.5v7a2.5 2.5 0 0 1-2.5 2.5h-6.5l-4.5 4v-4H6A2.5 2.5 0 0 1 3.5 14V7A2.5 2.5 0 0 1 6 4.5z',
  check: 'M5 12.5l4.5 4.5L19 7.5',
  checks: 'M2 12.5L6.5 17 16 7.5M12 16.5l.5.5L22 7.5',
  clock: `${CIRCLE}M12 7.5V12l3 2`,
  close: 'M6.5 6.5l11 11M17.5 6.5l-11 11',
  down: 'M5.5 9l6.5 6.5L18.5 9',
  edit: 'M4 20l1-4.5L16.5 4 20 7.5 8.5 19zM14 6.5l3.5 3.5',
  file: 'M6 3h8l4.5 4.5V21H6zM13.5 3v5h5M9.5 13h5M9.5 16.5h5',
  flag: 'M6 21V4h12l-2.5 4.5L18 13H6',
  leave: 'M10 4H5v16h5M10 12h10M16 8l4 4-4 4',
  more: 'M12 4.5a.8.8 0 1 0 .01 0M12 11.2a.8.8 0 1 0 .01 0M12 17.9a.8.8 0 1 0 .01 0',
  mute: 'M4 9.5h3.5L12 5.5v13l-4.5-4H4zM16 9.5l5 5M21 9.5l-5 5',
  people: 'M9 5a3.2 3.2 0 1 0 .01 0M3 19c0-6 12-6 12 0M15.5 5.3a3.2 3.2 0 0 1 0 5.8M18 15q3 1 3 4',
  pin: 'M8 4h8M9.5 4v6L6 14.5h12L14.5 10V4M12 14.5V21',
  plus: 'M12 5v14M5 12h14',
  reply: 'M9.5 6L4 11.5 9.5 17M4 11.5h9q7 0 7 7',
  search: 'M10.5 4a6.5 6.5 0 1 0 .01 0M15.3 15.3L20 20',
  send: 'M12 19V5M6 11l6-6 6 6',
  smile: `${CIRCLE}M8.5 14.3q3.5 3.7 7 0M9 9.3v1M15 9.3v1`,
  stop: 'M7 7h10v10H7z',
  trash: 'M4.5 7h15M9.5 7V4h5v3M6.5 7l1 13h9l1-13',
  unread: 'M3.5 6h17v12.5h-17zM4 7l8 6 8-6',
};

/** @typedef {keyof typeof PATHS} IconName */

/**
 * @param {IconName} name
 * @param {string} [label] Is read out by screen readers, which skip an icon that has none.
 */
export function icon(name, label) {
  const svg = document.createElementNS(SVG_NAMESPACE, 'svg');
  const aria = label ? { role: 'img', 'aria-label': label } : { 'aria-hidden': 'true' };
  const attributes = { class: 'icon', viewBox: '0 0 24 24', ...aria };
  for (const [key, value] of Object.entries(attributes)) svg.setAttribute(key, value);

  const path = document.createElementNS(SVG_NAMESPACE, 'path');
  path.setAttribute('d', PATHS[name]);
  svg.append(path);
  return svg;
}

/**
 * Builds a button that shows only an icon, and has its label as a tooltip.
 * @param {IconName} name
 * @param {string} label
 * @param {(button: HTMLButtonElement) => unknown} onClick
 * @param {string} [className]
 */
export function iconButton(name, label, onClick, className = '') {
  const attributes = { type: 'button', class: `icon-button ${className}`, 'aria-label': label, title: label };
  const button = h('button', attributes, icon(name));
  button.addEventListener('click', () => onClick(button));
  return button;
}

/** @param {number} size Gives the width and the height, in pixels. */
export const logo = (size) =>
  h('img', { src: new URL('./logo.svg', import.meta.url).href, alt: '', width: size, height: size });
