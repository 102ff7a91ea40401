// What keys and the clipboard mean, given how browsers and phones report them.

import { isComposing } from '../ui/dom.js';

export const isTouch = () => matchMedia('(pointer: coarse)').matches;

/**
 * A phone's keyboard has no Shift+Enter, and its own use of Shift and of key codes cannot be relied on. There, Enter
 * starts a line and the button sends.
 * @param {KeyboardEvent} event
 */
export const meansSend = (event) =>
  event.key === 'Enter' && !isComposing(event) && (event.ctrlKey || event.metaKey || !(event.shiftKey || isTouch()));

/** @param {KeyboardEvent} event */
export const meansEditLast = (event) =>
  event.key === 'ArrowUp' && !isComposing(event) && !(event.shiftKey || event.ctrlKey || event.metaKey || event.altKey);

/**
 * Spreadsheets and word processors add a picture of what was copied, and there the text is meant. A file manager adds
 * the files' names, and a browser a picture's address, and there the files are.
 * @param {DataTransfer | null} clipboard
 */
export function pastedFiles(clipboard) {
  const files = [...(clipboard?.files ?? [])];
  const text = clipboard?.getData('text/plain').trim();
  if (!text) return files;
  const isName = (/** @type {string} */ line) =>
    line.startsWith('file://') || files.some(({ name }) => line.endsWith(name));
  const html = clipboard?.getData('text/html') ?? '';
  const isPicture = /^(https?|blob|data):\S+$/.test(text) && /<img\b/i.test(html) && !/<table\b/i.test(html);
  return isPicture || text.split(/[\r\n]+/).every(isName) ? files : [];
}
