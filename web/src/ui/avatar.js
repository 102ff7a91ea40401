// Draws an avatar as initials on a coloured background. It never shows a user's picture, because that lives on another
// host, and the page loads nothing from other hosts.

import { classes, h } from './dom.js';

/**
 * @typedef {object} Profile Describes how a person or a group is shown.
 * @property {string} id Decides the avatar's colour.
 * @property {string} name
 * @property {boolean} [group]
 * @property {boolean} [online]
 */

const DIRECTION_ISOLATES = /[\u2068\u2069]/g;
/** This invisible character keeps two Arabic initials from joining into a word. */
const NON_JOINER = '\u200c';
/** A step close to the golden angle gives similar ids very different hues. */
const HUE_STEP = 137;

const graphemes = new Intl.Segmenter();

/** @param {Profile} profile */
export function avatar({ id, name, group, online }) {
  const plainName = name.replace(DIRECTION_ISOLATES, '').trim();
  const words = plainName.split(/\s+/, group ? 1 : 2);
  const initials = words.map((word) => graphemes.segment(word).containing(0)?.segment ?? '');

  const attributes = { class: classes({ avatar: true, group, online }), 'aria-hidden': true };
  const element = h('span', attributes, initials.join(NON_JOINER).toUpperCase());
  return tinted(element, id);
}

/**
 * Gives an element the hue that belongs to an id, and returns the element.
 * @param {HTMLElement} element
 * @param {string} id
 */
export function tinted(element, id) {
  let hue = 0;
  for (const character of id) hue = (hue * HUE_STEP + (character.codePointAt(0) ?? 0)) % 360;
  element.style.setProperty('--hue', String(hue));
  return element;
}
