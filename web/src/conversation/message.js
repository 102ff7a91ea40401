// A message's row. Each of its parts is drawn again only when that part changes.

import { report } from '../dialogs/report.js';
import { avatar, tinted } from '../ui/avatar.js';
import { classes, h, line } from '../ui/dom.js';
import { icon, iconButton } from '../ui/icons.js';
import { branch, item } from '../ui/keyed.js';
import { openMenu } from '../ui/menu.js';
import { attachment, bodyText } from './content.js';
import { quoteButton } from './quotes.js';
/** @import { Message } from '../session/client.js' */
/** @import { rightsIn } from '../session/permissions.js' */
/** @import { Session } from '../session/session.js' */
/** @import { Face } from '../ui/avatar.js' */
/** @import { Items } from '../ui/keyed.js' */
/** @import { Quote } from './quotes.js' */
/** @import { Receipt } from './receipts.js' */
/** @import { Timeline } from './timeline.js' */

/**
 * @typedef {object} View
 * @property {Message} message
 * @property {boolean} own
 * @property {boolean} first Of a run by one sender.
 * @property {boolean} found
 * @property {ReturnType<typeof rightsIn>} rights
 * @property {Face} sender
 * @property {boolean} showsSender To the eye. A screen reader is always told.
 * @property {number} edition Of the app's hook.
 * @property {Quote} [quote]
 * @property {Receipt} [receipt]
 */

const EMOJI = ['👍', '❤️', '😂', '🎉', '😮', '😢', '🙏'];

/**
 * @param {Timeline} timeline
 * @param {View} view
 */
export function messageRow(timeline, view) {
  const { message, own, first, found, sender, showsSender } = view;
  const { id, seq, streaming, deletedAt, senderId } = message;
  const flags = { message: true, own, first, found, streaming, deleted: deletedAt, system: senderId === null };
  const shell = () => h('li', { class: classes(flags), tabindex: -1, 'data-seq': seq, 'aria-busy': streaming });
  return branch(id, view, shell, () => [
    showsSender && item('avatar', sender, avatar),
    branch(
      'content',
      view,
      () => h('div', { class: 'content' }),
      () => content(timeline, view),
    ),
  ]);
}

/**
 * @param {Timeline} timeline
 * @param {View} view
 * @returns {Items}
 */
function content(timeline, view) {
  const { session } = timeline;
  const { message, own, first, sender, showsSender, rights, receipt } = view;
  const { id, reactions, myReactions, streaming, deletedAt, pinnedAt } = message;
  const stop = () => session.attempt(session.client.stop(id));
  return [
    showsSender && first
      ? item('sender', sender, () => tinted(line(sender.name, 'sender'), sender.id))
      : item('author', sender, () => h('span', { class: 'unseen' }, own ? session.t('you') : sender.name)),
    branch(
      'bubble',
      view,
      () => h('div', { class: 'bubble', part: classes({ bubble: true, own }) }),
      () => bubble(timeline, view),
    ),
    streaming &&
      !deletedAt &&
      (own || rights.stop) &&
      item('stop', null, () => h('button', { class: 'stop row', onclick: stop }, icon('stop'), session.t('stop'))),
    reactions.length > 0 && item('reactions', [reactions, myReactions, rights.react], () => chips(session, view)),
    !deletedAt && item('actions', [rights, streaming, pinnedAt], () => actions(timeline, view)),
    receipt &&
      item('receipt', receipt, ({ seen, text }) =>
        h('small', { class: classes({ 'receipt row': true, seen }) }, icon(seen ? 'checks' : 'check'), text),
      ),
  ];
}

/**
 * @param {Timeline} timeline
 * @param {View} view
 * @returns {Items}
 */
function bubble(timeline, { message, quote, edition }) {
  const { session } = timeline;
  const { t, timeOfDay } = session.words;
  const { id, body, type, metadata, status, createdAt, editedAt, deletedAt, pinnedAt, streaming } = message;
  const time = () =>
    h(
      'time',
      { datetime: createdAt },
      pinnedAt && icon('pin', t('pinned')),
      editedAt && !deletedAt && `${t('edited')} · `,
      timeOfDay(createdAt),
    );
  return [
    quote && item('quote', quote, () => quoteButton(timeline, quote)),
    ...message.attachments.map((file) => item(file.id, null, () => attachment(session, id, file))),
    item('body', { body, type, metadata, status, streaming, deletedAt, edition }, () => bodyOf(session, message)),
    item('time', [editedAt, deletedAt, pinnedAt], time),
  ];
}

/**
 * @param {Session} session
 * @param {Message} message
 */
function bodyOf({ t, renderer, client, myId }, message) {
  if (message.deletedAt) return bodyText(t('messageDeleted'));
  try {
    const custom = renderer.render?.(message, { own: message.senderId === myId, client });
    if (custom instanceof Node) return h('div', { class: 'custom' }, custom);
    if (typeof custom === 'string') return bodyText(custom);
  } catch (error) {
    reportError(error);
  }
  return message.body || message.streaming ? bodyText(message.body ?? '') : h('span', { hidden: true });
}

/**
 * @param {Session} session
 * @param {Message} message As it was drawn.
 * @param {string} emoji
 */
function toggleReaction(session, { id, conversationId }, emoji) {
  const { client, snapshot } = session;
  const isMine = snapshot.timelines
    .get(conversationId)
    ?.messages.findLast((it) => it.id === id)
    ?.myReactions.includes(emoji);
  session.attempt(isMine ? client.removeReaction(id, emoji) : client.addReaction(id, emoji));
}

/**
 * @param {Session} session
 * @param {View} view
 */
function chips(session, { message, rights }) {
  const buttons = message.reactions.map(({ emoji, count }) => {
    const onclick = () => toggleReaction(session, message, emoji);
    const attributes = {
      class: 'row',
      'aria-pressed': message.myReactions.includes(emoji),
      disabled: !rights.react,
      onclick,
    };
    return h('button', attributes, line(emoji), String(count));
  });
  return h('div', { class: 'reactions' }, ...buttons);
}

/**
 * @param {Timeline} timeline
 * @param {View} view
 */
function actions(timeline, { message, own, rights }) {
  const { session, composer } = timeline;
  const { t, client } = session;
  const { id, pinnedAt, streaming } = message;
  const choices = EMOJI.map((emoji) => ({ label: emoji, run: () => toggleReaction(session, message, emoji) }));
  const begin = (/** @type {'reply' | 'edit'} */ kind) => () => composer.begin(kind, timeline.current(message));
  const pin = () => session.attempt(pinnedAt ? client.unpin(id) : client.pin(id));
  return h(
    'div',
    { class: 'actions' },
    rights.react && iconButton('smile', t('react'), (button) => openMenu(button, choices, 'emoji')),
    rights.post && iconButton('reply', t('reply'), begin('reply')),
    rights.post && own && !streaming && iconButton('edit', t('edit'), begin('edit')),
    rights.pin && iconButton('pin', t(pinnedAt ? 'unpin' : 'pin'), pin),
    !own && iconButton('flag', t('report'), () => report(session, { messageId: id })),
    (own || rights.moderate) &&
      iconButton('trash', t('delete'), () => session.confirm('delete', () => client.deleteMessage(id))),
  );
}
