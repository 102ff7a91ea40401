// Builds what a message's bubble holds: its text with links, and its attachments. An attachment's address is signed and
// expires, so a fresh one is fetched at each click, and whenever a picture or a player fails to load.

import { h, line } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { splitLinks } from './links.js';
/** @import { Attachment, Upload } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

const PICTURE_TYPE = /^image\/(png|jpeg|gif|webp|avif)$/;
/** A browser that follows a link to one of these types may show the file instead of saving it. */
const INLINE_TYPE = /^(image|audio|video)\//;
const NEW_TAB = { target: '_blank', rel: 'noopener noreferrer' };
/** A downloaded file stays in memory this long, so that the browser has time to save it. */
const BLOB_LIFETIME_MS = 60_000;

/** @param {string} text */
export function bodyText(text) {
  const paragraph = h('p', { class: 'body', dir: 'auto' });
  for (const part of splitLinks(text)) {
    paragraph.append(part.href ? h('a', { href: part.href, ...NEW_TAB }, part.text) : part.text);
  }
  return paragraph;
}

/**
 * Returns a file's icon, name and size, for the caller to put into a row.
 * @param {Session} session
 * @param {Upload} file
 */
export const fileCard = ({ i18n }, { name, size }) => [
  icon('file'),
  h('span', { class: 'grow' }, line(name), h('small', {}, i18n.fileSize(size))),
];

/**
 * Builds a picture, a player or a download link, as the file's type allows.
 * @param {Session} session
 * @param {string} messageId
 * @param {Attachment} file
 */
export function attachment(session, messageId, file) {
  const { name, url, contentType } = file;
  const freshUrl = () => fetchFreshUrl(session, messageId, file);
  /** @type {(className: string, follow: (href: string) => unknown, ...content: Node[]) => HTMLElement} */
  const link = (className, follow, ...content) => {
    const onclick = (/** @type {MouseEvent} */ event) => {
      event.preventDefault();
      session.toastOnError(freshUrl().then(follow));
    };
    return h('a', { class: className, href: url, onclick }, ...content);
  };
  const downloadLink = link('attachment row', (href) => download(session, href, file), ...fileCard(session, file));

  const [kind] = contentType.split('/');
  if (kind === 'audio' || kind === 'video') {
    const controls = { controls: true, playsinline: true, preload: 'metadata' };
    const player = h(kind, { class: 'attachment', ...controls, 'aria-label': name, src: url });
    // A video may play its sound and lack its picture without any error, so a player always has the link too.
    const element = h('div', { class: 'media' }, player, downloadLink);
    reloadOnError(player, freshUrl, () => element.replaceChildren(downloadLink));
    return element;
  }

  if (PICTURE_TYPE.test(contentType)) {
    const picture = h('img', { alt: name, loading: 'lazy', src: url });
    const element = h('div', { class: 'media' }, link('attachment', openInNewTab, picture));
    reloadOnError(picture, freshUrl, () => element.replaceChildren(downloadLink));
    return element;
  }

  return downloadLink;
}

/** @param {string} href */
const openInNewTab = (href) => h('a', { href, ...NEW_TAB }).click();

/**
 * The hub signs a message's attachments anew each time that the message is fetched.
 * @param {Session} session
 * @param {string} messageId
 * @param {Attachment} file
 */
async function fetchFreshUrl({ client }, messageId, file) {
  const { attachments } = await client.getMessage(messageId);
  return attachments.find(({ id }) => id === file.id)?.url ?? file.url;
}

/**
 * Loads a picture or a player from a fresh address when it fails. If there is no other address, it calls `giveUp`.
 * @param {HTMLImageElement | HTMLMediaElement} media
 * @param {() => Promise<string>} freshUrl
 * @param {() => void} giveUp
 */
function reloadOnError(media, freshUrl, giveUp) {
  media.addEventListener('error', async () => {
    const url = await freshUrl().catch(() => media.src);
    if (url === media.src) return giveUp();

    if (media instanceof HTMLMediaElement) {
      const { currentTime } = media;
      media.src = url;
      media.currentTime = currentTime;
    } else {
      media.src = url;
    }
  });
}

/**
 * @param {Session} session
 * @param {string} href
 * @param {Attachment} file
 */
async function download(session, href, { name, contentType }) {
  // Across origins a browser ignores `download`, and would leave the page to show the file. A blob has our origin.
  if (INLINE_TYPE.test(contentType) && new URL(href).origin !== location.origin) {
    const response = await fetch(href);
    if (!response.ok) throw new Error(session.t('downloadFailed'));
    const bytes = await response.blob();
    href = URL.createObjectURL(new Blob([bytes], { type: 'application/octet-stream' }));
    setTimeout(URL.revokeObjectURL, BLOB_LIFETIME_MS, href);
  }
  h('a', { href, download: name }).click();
}
