// Renders a chat message as a row of a list, for the console's transcripts, reports and search results.

import { classes, fill, h } from '../../ui/dom.js';
import { fileSize } from '../../ui/format.js';
import { icon, iconButton } from '../../ui/icons.js';
import { BASE } from '../api.js';
import { note, tag, timeLabel, userText } from './blocks.js';
import { confirmDeleteMessage } from './moderation.js';
import { routeHref } from './routes.js';
import { userLink } from './user-names.js';
/** @import { Attachment, Message } from '../../session/client.js' */
/** @import { Child } from '../../ui/dom.js' */

/**
 * Shows an attachment only as a link, so that no one sees a reported picture before they choose to look.
 * @param {Attachment} file
 */
function fileLink({ name, size, url }) {
  const link = h('a', { href: url && BASE + url, target: '_blank', rel: 'noreferrer' }, h('bdi', {}, name));
  return h('p', { class: 'row' }, icon('file'), link, h('small', {}, fileSize(size)));
}

/**
 * `marked` highlights the row, and `action` is a control at the end of its header.
 * @param {Message} message
 * @param {{marked?: boolean, action?: Child}} [options]
 */
export function messageRow(message, { marked, action } = {}) {
  const { senderId, createdAt, editedAt, deletedAt, body, attachments } = message;
  const sender = senderId === null ? h('strong', {}, 'The backend') : userLink(senderId);
  const header = h(
    'div',
    { class: 'row wrap grow' },
    sender,
    timeLabel(createdAt),
    editedAt && !deletedAt && tag('Edited'),
  );
  return h(
    'li',
    { class: classes({ 'message-row': true, marked }), 'aria-current': marked ? 'true' : null },
    h('div', { class: 'row' }, header, action),
    deletedAt ? note('Deleted') : body && userText(body),
    ...attachments.map(fileLink),
  );
}

/**
 * @param {Message} message
 * @param {boolean} marked
 * @param {Child} [senderMenu] This control stays when the message is deleted.
 */
export function deletableMessageRow(message, marked, senderMenu) {
  const showAsDeleted = () => {
    const tombstone = { ...message, deletedAt: new Date().toISOString(), attachments: [] };
    fill(row, ...messageRow(tombstone, { action: senderMenu }).children);
    // The delete button is gone, so the row must be able to take the focus.
    row.tabIndex = -1;
  };
  const remove = () => confirmDeleteMessage(message.id, showAsDeleted);
  const deleteButton = !message.deletedAt && iconButton('trash', 'Delete message', remove);
  const action = h('div', { class: 'row' }, deleteButton, senderMenu);
  const row = messageRow(message, { marked, action });
  return row;
}

/** @param {Message} message */
export const contextLink = ({ conversationId, seq }) =>
  h('a', { href: routeHref('conversations', conversationId, seq) }, 'Open in conversation');

/** @param {Message} message */
export const searchResultRow = (message) => messageRow(message, { action: contextLink(message) });
