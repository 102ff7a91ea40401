import { avatar, tinted } from '../ui/avatar.js';
import { confirmThat } from '../ui/dialog.js';
import { classes, h, line } from '../ui/dom.js';
import { timeOfDay } from '../ui/format.js';
import { icon, iconButton } from '../ui/icons.js';
import { openMenu } from '../ui/menu.js';
import { attachment, bodyText, fileCard } from './content.js';
/** @import { Message, Pending } from '../client.js' */
/** @import { Session } from '../session.js' */
/** @import { Face } from '../ui/avatar.js' */
/** @import { Quote } from './quotes.js' */
/** @import { Timeline } from './timeline.js' */

/**
 * @typedef {object} View
 * @property {Message} message
 * @property {boolean} own
 * @property {boolean} first Of a run by one sender.
 * @property {boolean} found
 * @property {boolean} mayWrite
 * @property {boolean} mayManage
 * @property {Face} [sender]
 * @property {Quote} [quote]
 * @property {string} [receipt]
 */

const EMOJI = ['👍', '❤️', '😂', '🎉', '😮', '😢', '🙏'];

/**
 * @param {Timeline} timeline
 * @param {View} view
 */
export function messageRow(timeline, view) {
  const { message, own, first, found, sender, quote, receipt } = view;
  const { body, createdAt, editedAt, deletedAt, streaming } = message;
  const bubble = h(
    'div',
    { class: 'bubble' },
    quote && quoteButton(timeline, quote),
    ...message.attachments.map((file) => attachment(timeline.session, message.id, file)),
    (body || streaming || deletedAt) && bodyText(body ?? 'Message deleted'),
    h('time', { datetime: createdAt }, editedAt && !deletedAt && 'edited · ', timeOfDay(createdAt)),
  );
  const seen = receipt !== 'Sent';
  const content = h(
    'div',
    { class: 'content' },
    sender && first && tinted(line(sender.name, 'sender'), sender.id),
    bubble,
    message.reactions.length > 0 && reactions(timeline.session, view),
    !deletedAt && actions(timeline, view),
    receipt && h('small', { class: classes({ 'receipt row': true, seen }) }, icon(seen ? 'checks' : 'check'), receipt),
  );
  const flags = { message: true, own, first, found, streaming, deleted: deletedAt, system: message.senderId === null };
  return h('li', { class: classes(flags), tabindex: -1 }, sender && avatar(sender), content);
}

/**
 * @param {Timeline} timeline
 * @param {{send: Pending, first: boolean, isOnline: boolean, quote?: Quote}} view
 */
export function pendingRow(timeline, { send, first, isOnline, quote }) {
  const { session } = timeline;
  const bubble = h(
    'div',
    { class: 'bubble' },
    quote && quoteButton(timeline, quote),
    ...(send.attachments ?? []).map((file) => h('span', { class: 'attachment row' }, ...fileCard(file))),
    send.body && bodyText(send.body),
    h('time', {}, icon('clock', isOnline ? 'Sending' : 'Waiting to send')),
  );
  const retry = () => session.attempt(session.client.retrySend(send.clientId));
  const failure =
    send.error &&
    h(
      'small',
      { class: 'row', role: 'alert' },
      h('span', { class: 'danger' }, `Not sent: ${send.error.message}`),
      h('button', { class: 'link', onclick: retry }, 'Retry'),
      h('button', { class: 'link', onclick: () => session.client.discardSend(send.clientId) }, 'Discard'),
    );
  const attributes = { class: classes({ 'message own pending': true, first }), tabindex: -1 };
  return h('li', attributes, h('div', { class: 'content' }, bubble, failure));
}

/**
 * @param {Timeline} timeline
 * @param {Quote} quote
 */
function quoteButton(timeline, { name, text, seq }) {
  return h(
    'button',
    { class: 'quote', onclick: () => seq && timeline.jumpTo(seq) },
    h('strong', {}, line(name)),
    line(text),
  );
}

/**
 * @param {Session} session
 * @param {Message} message
 * @param {string} emoji
 */
function toggleReaction(session, { id, myReactions }, emoji) {
  const { client } = session;
  session.attempt(myReactions.includes(emoji) ? client.removeReaction(id, emoji) : client.addReaction(id, emoji));
}

/**
 * @param {Session} session
 * @param {View} view
 */
function reactions(session, { message, mayWrite }) {
  const chips = message.reactions.map(({ emoji, count }) => {
    const onclick = () => toggleReaction(session, message, emoji);
    const attributes = {
      class: 'row',
      'aria-pressed': message.myReactions.includes(emoji),
      disabled: !mayWrite,
      onclick,
    };
    return h('button', attributes, line(emoji), String(count));
  });
  return h('div', { class: 'reactions' }, ...chips);
}

/**
 * @param {Timeline} timeline
 * @param {View} view
 */
function actions({ session, composer }, { message, own, mayWrite, mayManage }) {
  const choices = EMOJI.map((emoji) => ({ label: emoji, run: () => toggleReaction(session, message, emoji) }));
  const run = () => session.client.deleteMessage(message.id);
  const remove = () => confirmThat('Delete this message?', 'It goes for everyone.', { label: 'Delete', run });
  const bar = h(
    'div',
    { class: 'actions' },
    mayWrite && iconButton('smile', 'React', (button) => openMenu(button, choices, 'emoji')),
    mayWrite && iconButton('reply', 'Reply', () => composer.begin('reply', message)),
    mayWrite && own && !message.streaming && iconButton('edit', 'Edit', () => composer.begin('edit', message)),
    (own || mayManage) && iconButton('trash', 'Delete', remove),
  );
  return bar.hasChildNodes() && bar;
}
