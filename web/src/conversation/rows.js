// Lists the rows of the timeline as keyed items: the loaded messages, dividers for each day and for the first unread
// message, and the user's pending sends at the end. Messages that one sender wrote in quick succession form a "run",
// which shows the sender only once.

import { permissionsIn } from '../session/permissions.js';
import { h } from '../ui/dom.js';
import { startOfDay } from '../ui/format.js';
import { item } from '../ui/keyed.js';
import { messageRow } from './message.js';
import { pendingRow } from './pending.js';
/** @import { Message, Timeline as LoadedRange } from '../session/client.js' */
/** @import { ReadableConversation, Session } from '../session/session.js' */
/** @import { Timeline } from './timeline.js' */

const MAX_GAP_IN_RUN_MS = 5 * 60_000;

/**
 * @param {Timeline} timeline
 * @param {ReadableConversation} conversation
 * @param {LoadedRange | undefined} range
 */
export function timelineRows(timeline, conversation, range) {
  const { session, quotes } = timeline;
  const messages = range?.messages ?? [];
  const pending = session.snapshot.pending.get(conversation.id) ?? [];

  const rows = messageRows(timeline, conversation, messages);
  if (!range?.loaded) rows.push(divider('state', session.t('loading')));
  else if (messages.length + pending.length === 0) rows.push(divider('state', session.t('noMessages')));

  for (const [index, send] of pending.entries()) {
    const view = {
      send,
      first: index === 0 && messages.at(-1)?.senderId !== session.myId,
      quote: quotes.get(send.replyTo),
      isOnline: session.isOnline,
      mayPost: permissionsIn(session, conversation).post,
    };
    rows.push(item(`pending ${send.clientId}`, view, () => pendingRow(timeline, view)));
  }
  return rows;
}

/**
 * @param {Timeline} timeline
 * @param {ReadableConversation} conversation
 * @param {readonly Message[]} messages
 */
function messageRows(timeline, conversation, messages) {
  const { session, quotes, receipts } = timeline;
  const { myId, t, i18n } = session;
  const lastOwnMessage = messages.findLast(({ senderId, deletedAt }) => senderId === myId && !deletedAt);
  const permissions = permissionsIn(session, conversation);
  const days = messages.map(({ createdAt }) => startOfDay(createdAt));

  return messages.flatMap((message, index) => {
    const dividers = [];
    if (days[index] !== days[index - 1]) dividers.push(divider(`day ${message.seq}`, i18n.dayName(message.createdAt)));
    if (message.seq === timeline.newMessagesSeq) dividers.push(divider('new', t('newMessages'), 'new'));

    const own = message.senderId === myId;
    const row = messageRow(timeline, {
      message,
      permissions,
      own,
      first: dividers.length > 0 || !continuesRun(messages[index - 1], message),
      found: message.seq === timeline.foundSeq,
      sender: senderOf(session, conversation, message),
      showsSender: conversation.type === 'group' && !own && message.senderId !== null,
      rendererVersion: session.renderer.version,
      quote: message.deletedAt ? undefined : quotes.get(message.replyTo),
      receipt: message === lastOwnMessage && conversation.me ? receipts.get(conversation, message.seq) : undefined,
    });
    return [...dividers, row];
  });
}

/**
 * Most senders in an open group are strangers, whose profiles come a moment after their messages. Their ids do not show
 * meanwhile.
 * @param {Session} session
 * @param {ReadableConversation} conversation
 * @param {Message} message
 */
function senderOf(session, { visibility }, message) {
  const { senderId, deletedAt } = message;
  const isLoading = visibility === 'open' && senderId && !deletedAt && !session.snapshot.users.has(senderId);
  return isLoading ? { id: senderId, name: '…' } : session.senderProfile(message);
}

/**
 * @param {Message | undefined} previous
 * @param {Message} message
 */
function continuesRun(previous, message) {
  if (!previous || previous.senderId !== message.senderId) return false;
  return Date.parse(message.createdAt) - Date.parse(previous.createdAt) < MAX_GAP_IN_RUN_MS;
}

/**
 * @param {string} key
 * @param {string} text
 * @param {string} [className]
 */
const divider = (key, text, className = '') => item(key, text, () => h('li', { class: `divider ${className}` }, text));
