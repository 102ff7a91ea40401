// Describes the row of one stored message in the timeline: its sender, bubble, reactions, buttons and receipt.
// The row is a tree of keyed parts. An `item` is rebuilt only when the data given with it changes, and a `branch` holds
// further parts. A new reaction therefore does not disturb a video that is playing in the same row.

import { openReport } from '../dialogs/report.js';
import { avatar, tinted } from '../ui/avatar.js';
import { classes, h, line } from '../ui/dom.js';
import { icon, iconButton } from '../ui/icons.js';
import { branch, item } from '../ui/keyed.js';
import { openMenu } from '../ui/menu.js';
import { attachment, bodyText } from './content.js';
import { quoteButton } from './quotes.js';
/** @import { Message } from '../session/client.js' */
/** @import { Permissions } from '../session/permissions.js' */
/** @import { Session } from '../session/session.js' */
/** @import { Profile } from '../ui/avatar.js' */
/** @import { Items } from '../ui/keyed.js' */
/** @import { Quote } from './quotes.js' */
/** @import { Receipt } from './receipts.js' */
/** @import { Timeline } from './timeline.js' */

/**
 * @typedef {object} MessageView Holds everything that a message's row shows.
 * @property {Message} message
 * @property {boolean} own Is true for the user's own message.
 * @property {boolean} first Is true for the first of a run of messages by one sender.
 * @property {boolean} found Is true for the message that a search, a quote or a pin has led to.
 * @property {Permissions} permissions
 * @property {Profile} sender
 * @property {boolean} showsSender Says whether the sender is visible. A screen reader is always told the sender.
 * @property {number} rendererVersion Changes when the app sets another `renderMessage`.
 * @property {Quote} [quote]
 * @property {Receipt} [receipt]
 */

const REACTION_EMOJI = ['👍', '❤️', '😂', '🎉', '😮', '😢', '🙏'];

/**
 * @param {Timeline} timeline
 * @param {MessageView} view
 */
export function messageRow(timeline, view) {
  const { message, own, first, found, sender, showsSender } = view;
  const { id, seq, streaming, deletedAt, senderId } = message;
  const flags = { message: true, own, first, found, streaming, deleted: deletedAt, system: senderId === null };
  const emptyRow = () => h('li', { class: classes(flags), tabindex: -1, 'data-seq': seq, 'aria-busy': streaming });
  const emptyContent = () => h('div', { class: 'content' });

  return branch(id, view, emptyRow, () => [
    showsSender && item('avatar', sender, avatar),
    branch('content', view, emptyContent, () => contentParts(timeline, view)),
  ]);
}

/**
 * @param {Timeline} timeline
 * @param {MessageView} view
 * @returns {Items}
 */
function contentParts(timeline, view) {
  const { session } = timeline;
  const { message, own, permissions, receipt } = view;
  const { id, reactions, myReactions, streaming, deletedAt, pinnedAt } = message;
  const emptyBubble = () => h('div', { class: 'bubble', part: classes({ bubble: true, own }) });
  const mayStop = streaming && !deletedAt && (own || permissions.stopOthersStreams);
  const hasReactions = reactions.length > 0;

  return [
    senderName(session, view),
    branch('bubble', view, emptyBubble, () => bubbleParts(timeline, view)),
    mayStop && item('stop', null, () => stopButton(session, id)),
    hasReactions && item('reactions', [reactions, myReactions, permissions.react], () => reactionBar(session, view)),
    !deletedAt && item('actions', [permissions, streaming, pinnedAt], () => actionBar(timeline, view)),
    receipt && item('receipt', receipt, receiptLine),
  ];
}

/**
 * @param {Timeline} timeline
 * @param {MessageView} view
 * @returns {Items}
 */
function bubbleParts(timeline, { message, quote, rendererVersion }) {
  const { session } = timeline;
  const { id, body, type, metadata, status, editedAt, deletedAt, pinnedAt, streaming } = message;
  const bodyData = { body, type, metadata, status, streaming, deletedAt, rendererVersion };

  return [
    quote && item('quote', quote, () => quoteButton(timeline, quote)),
    ...message.attachments.map((file) => item(file.id, null, () => attachment(session, id, file))),
    item('body', bodyData, () => messageBody(session, message)),
    item('time', [editedAt, deletedAt, pinnedAt], () => timestamp(session, message)),
  ];
}

/**
 * The name is visible at the start of a run. Elsewhere it is there for screen readers alone.
 * @param {Session} session
 * @param {MessageView} view
 */
function senderName({ t }, { sender, showsSender, first, own }) {
  if (showsSender && first) return item('sender', sender, () => tinted(line(sender.name, 'sender'), sender.id));
  return item('author', sender, () => h('span', { class: 'unseen' }, own ? t('you') : sender.name));
}

/**
 * Builds a message's text, unless the app's `renderMessage` returns something to show in its place.
 * @param {Session} session
 * @param {Message} message
 */
function messageBody({ t, renderer, client, myId }, message) {
  if (message.deletedAt) return bodyText(t('messageDeleted'));

  try {
    const custom = renderer.render?.(message, { own: message.senderId === myId, client });
    if (custom instanceof Node) return h('div', { class: 'custom' }, custom);
    if (typeof custom === 'string') return bodyText(custom);
  } catch (error) {
    reportError(error);
  }

  if (!message.body && !message.streaming) return h('span', { hidden: true });
  return bodyText(message.body ?? '');
}

/**
 * @param {Session} session
 * @param {Message} message
 */
function timestamp({ t, i18n }, { createdAt, editedAt, deletedAt, pinnedAt }) {
  const pinIcon = pinnedAt && icon('pin', t('pinned'));
  const editedNote = editedAt && !deletedAt && `${t('edited')} · `;
  return h('time', { datetime: createdAt }, pinIcon, editedNote, i18n.timeOfDay(createdAt));
}

/** @param {Receipt} receipt */
const receiptLine = ({ seen, text }) =>
  h('small', { class: classes({ 'receipt row': true, seen }) }, icon(seen ? 'checks' : 'check'), text);

/**
 * Builds the button that ends a streamed message with its text so far.
 * @param {Session} session
 * @param {string} messageId
 */
function stopButton(session, messageId) {
  const onclick = () => session.toastOnError(session.client.stop(messageId));
  return h('button', { class: 'stop row', onclick }, icon('stop'), session.t('stop'));
}

/**
 * @param {Session} session
 * @param {Message} message May be out of date, so the user's reactions are read from the store.
 * @param {string} emoji
 */
function toggleReaction(session, { id, conversationId }, emoji) {
  const { client } = session;
  const hasReacted = session.loadedMessage(conversationId, id)?.myReactions.includes(emoji);
  session.toastOnError(hasReacted ? client.removeReaction(id, emoji) : client.addReaction(id, emoji));
}

/**
 * @param {Session} session
 * @param {MessageView} view
 */
function reactionBar(session, { message, permissions }) {
  const buttons = message.reactions.map(({ emoji, count }) => {
    const attributes = {
      class: 'row',
      'aria-pressed': message.myReactions.includes(emoji),
      disabled: !permissions.react,
      onclick: () => toggleReaction(session, message, emoji),
    };
    return h('button', attributes, line(emoji), String(count));
  });
  return h('div', { class: 'reactions' }, ...buttons);
}

/**
 * @param {Timeline} timeline
 * @param {MessageView} view
 */
function actionBar({ session, composer }, { message, own, permissions }) {
  const { t, client } = session;
  const { id, conversationId, pinnedAt, streaming } = message;
  const emojiChoices = REACTION_EMOJI.map((emoji) => ({
    label: emoji,
    run: () => toggleReaction(session, message, emoji),
  }));
  // The bar is not rebuilt when the text changes, so the composer gets the message as the store has it.
  /** @param {'reply' | 'edit'} kind */
  const begin = (kind) => composer.beginReplyOrEdit(kind, session.loadedMessage(conversationId, id) ?? message);
  const togglePin = () => session.toastOnError(pinnedAt ? client.unpin(id) : client.pin(id));
  const confirmDelete = () => session.confirm('delete', () => client.deleteMessage(id));

  return h(
    'div',
    { class: 'actions' },
    permissions.react && iconButton('smile', t('react'), (button) => openMenu(button, emojiChoices, 'emoji')),
    permissions.post && iconButton('reply', t('reply'), () => begin('reply')),
    permissions.post && own && !streaming && iconButton('edit', t('edit'), () => begin('edit')),
    permissions.pin && iconButton('pin', t(pinnedAt ? 'unpin' : 'pin'), togglePin),
    !own && permissions.report && iconButton('flag', t('report'), () => openReport(session, { messageId: id })),
    (own || permissions.moderate) && iconButton('trash', t('delete'), confirmDelete),
  );
}
