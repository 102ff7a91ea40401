// Tells the composer what a key press or a paste means, given how differently browsers and phones report them.

import { isComposing } from '../ui/dom.js';

const URL_ONLY = /^(https?|blob|data):\S+$/;

export const isTouchScreen = () => matchMedia('(pointer: coarse)').matches;

/**
 * Enter sends, and Shift+Enter starts a line. A phone's keyboard has no Shift+Enter, and its own use of Shift and of
 * key codes cannot be relied on. There, Enter starts a line and the button sends.
 * @param {KeyboardEvent} event
 */
export function meansSend(event) {
  if (event.key !== 'Enter' || isComposing(event)) return false;
  if (event.ctrlKey || event.metaKey) return true;
  return !event.shiftKey && !isTouchScreen();
}

/**
 * The up arrow alone asks to edit the user's last message.
 * @param {KeyboardEvent} event
 */
export function meansEditLast(event) {
  const hasModifier = event.shiftKey || event.ctrlKey || event.metaKey || event.altKey;
  return event.key === 'ArrowUp' && !hasModifier && !isComposing(event);
}

/**
 * Returns the files to attach for a paste, or none if the user means to paste text. A clipboard often holds both.
 * Spreadsheets and word processors add a picture of the copied text, and then the text is meant. A file manager adds
 * the names of the copied files, and a browser the address of a copied picture, and then the files are meant.
 * @param {DataTransfer | null} clipboard
 */
export function pastedFiles(clipboard) {
  const files = [...(clipboard?.files ?? [])];
  const text = clipboard?.getData('text/plain').trim();
  if (!text) return files;

  const html = clipboard?.getData('text/html') ?? '';
  const isCopiedPicture = URL_ONLY.test(text) && /<img\b/i.test(html) && !/<table\b/i.test(html);

  /** @param {string} line */
  const isFileName = (line) => line.startsWith('file://') || files.some(({ name }) => line.endsWith(name));
  const isListOfFiles = text.split(/[\r\n]+/).every(isFileName);
  return isCopiedPicture || isListOfFiles ? files : [];
}
