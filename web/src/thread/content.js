// What a bubble holds: text and files.

import { h, line } from '../ui/dom.js';
import { fileSize } from '../ui/format.js';
import { icon } from '../ui/icons.js';
/** @import { Attachment, Upload } from '../client.js' */
/** @import { Session } from '../session.js' */

/** ASCII only, so that no invisible or look-alike character disguises where a link goes. */
const LINK = /(https?:\/\/[\w\-.~:/?#@!$&*+,;=%]*[\w/#=])/;
const PICTURE = /^image\/(png|jpeg|gif|webp|avif)$/;
const NEW_TAB = { target: '_blank', rel: 'noopener noreferrer' };

/** @param {string} text */
export function bodyText(text) {
  const parts = text.split(LINK).map((part, index) => (index % 2 ? h('a', { href: part, ...NEW_TAB }, part) : part));
  const paragraph = h('p', { class: 'body', dir: 'auto' });
  for (const part of parts) paragraph.append(part);
  return paragraph;
}

/** @param {Upload} file */
export const fileCard = ({ name, size }) => [
  icon('file'),
  h('span', { class: 'grow' }, line(name), h('small', {}, fileSize(size))),
];

/**
 * Links expire, and fetching the message again renews them.
 * @param {Session} session
 * @param {string} messageId
 * @param {Attachment} file
 */
export function attachment(session, messageId, file) {
  const { id, name, url, contentType } = file;
  const renew = () => session.client.getMessage(messageId);
  const source = { src: url, onerror: () => renew().catch(() => {}) };
  const [kind] = contentType.split('/');
  if (kind === 'audio' || kind === 'video') {
    return h(kind, { class: 'attachment', controls: true, preload: 'metadata', 'aria-label': name, ...source });
  }
  const isPicture = PICTURE.test(contentType);
  const open = async () => {
    const href = (await renew()).attachments.find((it) => it.id === id)?.url;
    h('a', { href, ...(isPicture ? NEW_TAB : { download: name }) }).click();
  };
  /** @param {MouseEvent} event */
  const onclick = (event) => {
    event.preventDefault();
    session.attempt(open());
  };
  const content = isPicture ? [h('img', { alt: name, loading: 'lazy', ...source })] : fileCard(file);
  return h('a', { class: isPicture ? 'attachment' : 'attachment row', href: url, onclick }, ...content);
}
