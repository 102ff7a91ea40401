// What a bubble holds: text and files.

import { h, line } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { splitLinks } from './links.js';
/** @import { Attachment, Upload } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

const PICTURE = /^image\/(png|jpeg|gif|webp|avif)$/;
const SERVED_INLINE = /^(image|audio|video)\//;
const NEW_TAB = { target: '_blank', rel: 'noopener noreferrer' };
const DOWNLOAD_MS = 60_000;

/** @param {string} text */
export function bodyText(text) {
  const paragraph = h('p', { class: 'body', dir: 'auto' });
  for (const { text: part, href } of splitLinks(text))
    paragraph.append(href ? h('a', { href, ...NEW_TAB }, part) : part);
  return paragraph;
}

/**
 * @param {Session} session
 * @param {Upload} file
 */
export const fileCard = ({ words }, { name, size }) => [
  icon('file'),
  h('span', { class: 'grow' }, line(name), h('small', {}, words.fileSize(size))),
];

/**
 * @param {Session} session
 * @param {string} messageId
 * @param {Attachment} file
 */
export function attachment(session, messageId, file) {
  const { id, name, url, contentType } = file;
  // Links expire, and fetching the message again renews them.
  const renew = async () =>
    (await session.client.getMessage(messageId)).attachments.find((it) => it.id === id)?.url ?? url;
  /** @type {(className: string, use: (href: string) => unknown, ...content: Node[]) => HTMLElement} */
  const link = (className, use, ...content) => {
    const onclick = (/** @type {MouseEvent} */ event) => {
      event.preventDefault();
      session.attempt(renew().then(use));
    };
    return h('a', { class: className, href: url, onclick }, ...content);
  };
  const card = link('attachment row', (href) => download(session, href, file), ...fileCard(session, file));
  const [kind] = contentType.split('/');
  const isPlayed = kind === 'audio' || kind === 'video';
  if (!isPlayed && !PICTURE.test(contentType)) return card;

  const media = isPlayed
    ? h(kind, {
        class: 'attachment',
        controls: true,
        playsinline: true,
        preload: 'metadata',
        'aria-label': name,
        src: url,
      })
    : h('img', { alt: name, loading: 'lazy', src: url });
  const shown = isPlayed ? media : link('attachment', (href) => h('a', { href, ...NEW_TAB }).click(), media);
  // A video may play its sound and lack its picture without any error, so a player always has the link too.
  const element = h('div', { class: 'media' }, shown, isPlayed && card);
  media.addEventListener('error', async () => {
    const fresh = await renew().catch(() => media.src);
    if (fresh === media.src) return element.replaceChildren(card);
    const place = media instanceof HTMLMediaElement ? { currentTime: media.currentTime } : {};
    Object.assign(media, { src: fresh }, place);
  });
  return element;
}

/**
 * @param {Session} session
 * @param {string} href
 * @param {Attachment} file
 */
async function download(session, href, { name, contentType }) {
  // Across origins a browser ignores `download`, and would leave the page to show the file.
  if (SERVED_INLINE.test(contentType) && new URL(href).origin !== location.origin) {
    const response = await fetch(href);
    if (!response.ok) throw new Error(session.t('downloadFailed'));
    href = URL.createObjectURL(new Blob([await response.blob()], { type: 'application/octet-stream' }));
    setTimeout(URL.revokeObjectURL, DOWNLOAD_MS, href);
  }
  h('a', { href, download: name }).click();
}
