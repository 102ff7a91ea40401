import { classes, fill, h } from '../../ui/dom.js';
import { fileSize } from '../../ui/format.js';
import { icon, iconButton } from '../../ui/icons.js';
import { BASE } from '../api.js';
import { note, prose, tag, when } from './blocks.js';
import { userLink } from './user-names.js';
import { href } from './routes.js';
import { deleteMessage } from './moderation.js';
/** @import { Attachment, Message } from '../../session/client.js' */
/** @import { Child } from '../../ui/dom.js' */

/**
 * Only a link, so that no one is shown a reported picture before they choose to look.
 * @param {Attachment} file
 */
function fileLink({ name, size, url }) {
  const link = h('a', { href: url && BASE + url, target: '_blank', rel: 'noreferrer' }, h('bdi', {}, name));
  return h('p', { class: 'row' }, icon('file'), link, h('small', {}, fileSize(size)));
}

/**
 * @param {Message} message
 * @param {{marked?: boolean, tool?: Child}} [options]
 */
export function messageRow({ senderId, createdAt, editedAt, deletedAt, body, attachments }, { marked, tool } = {}) {
  const sender = senderId === null ? h('strong', {}, 'The backend') : userLink(senderId);
  const header = h('div', { class: 'row wrap grow' }, sender, when(createdAt), editedAt && !deletedAt && tag('Edited'));
  return h(
    'li',
    { class: classes({ said: true, marked }), 'aria-current': marked ? 'true' : null },
    h('div', { class: 'row' }, header, tool),
    deletedAt ? note('Deleted') : body && prose(body),
    ...attachments.map(fileLink),
  );
}

/**
 * @param {Message} message
 * @param {boolean} marked
 */
export function deletableRow(message, marked) {
  const strike = () => {
    const tombstone = { ...message, deletedAt: new Date().toISOString(), attachments: [] };
    fill(row, ...messageRow(tombstone).children).tabIndex = -1;
  };
  const remove = () => deleteMessage(message.id, strike);
  const row = messageRow(message, {
    marked,
    tool: !message.deletedAt && iconButton('trash', 'Delete message', remove),
  });
  return row;
}

/** @param {Message} message */
export const contextLink = ({ conversationId, seq }) =>
  h('a', { href: href('conversations', conversationId, seq) }, 'Open in conversation');

/** @param {Message} message One that a search found. */
export const foundRow = (message) => messageRow(message, { tool: contextLink(message) });
