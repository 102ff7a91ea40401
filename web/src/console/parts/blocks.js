// The small layout elements that the console's views are built from: headers, panels, tags and lists of facts. None of
// them has state or calls the hub.

import { h } from '../../ui/dom.js';
import { formats } from '../../ui/format.js';
/** @import { Child } from '../../ui/dom.js' */
/** @import { DeliveryHistory } from '../types.js' */

const { dateAndTime } = formats();
/** A text that exceeds either limit gets its own scroll bar. */
const LONG_TEXT = { characters: 600, lines: 10 };

/**
 * Builds a view's main heading, with controls beside it.
 * @param {Child} heading
 * @param {Child[]} tools
 */
export const viewHeader = (heading, ...tools) =>
  h('header', { class: 'row wrap title' }, h('h1', {}, heading), ...tools);

/**
 * Builds a card, with a heading unless that is null.
 * @param {string | [string, ...Child[]] | null} heading In an array, the name is followed by controls.
 * @param {Child[]} content
 */
export function panel(heading, ...content) {
  const [name, ...tools] = Array.isArray(heading) ? heading : [heading];
  const header = name && h('header', { class: 'row wrap title' }, h('h2', {}, name), ...tools);
  return h('section', { class: 'card stack', 'aria-label': name }, header, ...content);
}

/**
 * Puts stacks of elements side by side, where there is room.
 * @param {Child[][]} stacks
 */
export const columns = (...stacks) =>
  h('div', { class: 'side-by-side' }, ...stacks.map((stack) => h('div', { class: 'stack' }, ...stack)));

/**
 * @param {string} text
 * @param {'good' | 'warn' | 'bad' | 'plain'} [tone]
 */
export const tag = (text, tone = 'plain') => h('span', { class: `tag ${tone}` }, text);

/** @param {string} text */
export const note = (text) => h('p', { class: 'muted' }, text);

/**
 * Shows someone's text with its line breaks and in its own direction. A long text scrolls, so that it pushes nothing
 * else out of sight.
 * @param {string} text
 */
export function userText(text) {
  const isLong = text.length > LONG_TEXT.characters || text.split('\n').length > LONG_TEXT.lines;
  if (isLong) return h('p', { class: 'text long', dir: 'auto', tabindex: 0 }, text);
  return h('p', { class: 'text', dir: 'auto' }, text);
}

/** @param {string} time */
export const timeLabel = (time) => h('time', { datetime: time, title: time }, dateAndTime(time));

/**
 * Builds a list of labels and their values. A label whose value is empty is left out.
 * @param {Record<string, Child>} values
 */
export function factList(values) {
  const pairs = Object.entries(values).filter(([, value]) => value);
  const children = pairs.flatMap(([name, value]) => [h('dt', {}, name), h('dd', {}, h('bdi', {}, value))]);
  return h('dl', {}, ...children);
}

/**
 * Returns the last delivery and error of a webhook, a push provider or a device, for `factList`.
 * @param {DeliveryHistory} history
 */
export const deliveryFacts = ({ lastDeliveredAt, lastError, lastErrorAt }) => ({
  'Last delivery': lastDeliveredAt ? timeLabel(lastDeliveredAt) : 'None yet',
  'Last error': lastError && h('div', {}, lastErrorAt && timeLabel(lastErrorAt), userText(lastError)),
});

/**
 * Puts elements in a row that wraps on a narrow screen.
 * @param {Child[]} children
 */
export const wrappingRow = (...children) => h('div', { class: 'row wrap' }, ...children);

/** @param {Child[]} children */
export const listItem = (...children) => h('li', { class: 'stack tight' }, ...children);
