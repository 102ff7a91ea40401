// Lays a timeline out: dividers, runs of one sender's messages, the receipt, and the sends that are pending.

import { whyReadOnly } from '../session.js';
import { h } from '../ui/dom.js';
import { dayName } from '../ui/format.js';
import { item } from '../ui/keyed.js';
import { messageRow, pendingRow } from './message.js';
/** @import { Conversation, Message, Timeline as Stretch } from '../client.js' */
/** @import { Session } from '../session.js' */
/** @import { Timeline } from './timeline.js' */

const RUN_MS = 5 * 60_000;

/**
 * @param {string} text
 * @param {string} [className]
 */
const divider = (text, className = '') => item(text, text, () => h('li', { class: `divider ${className}` }, text));

/**
 * @param {Timeline} timeline
 * @param {Conversation} conversation
 * @param {Stretch | undefined} stretch
 */
export function rows(timeline, conversation, stretch) {
  const { session, quotes } = timeline;
  const messages = stretch?.messages ?? [];
  const pending = session.snapshot.pending.get(conversation.id) ?? [];
  const items = messageRows(timeline, conversation, messages);
  if (!stretch?.loaded) items.push(divider('Loading…'));
  else if (messages.length + pending.length === 0) items.push(divider('No messages yet'));
  for (const [index, send] of pending.entries()) {
    const first = index === 0 && messages.at(-1)?.senderId !== session.myId;
    const view = {
      send,
      first,
      quote: quotes.of(send.replyTo),
      isOnline: session.snapshot.connection.state === 'online',
    };
    items.push(item(`pending ${send.clientId}`, view, () => pendingRow(timeline, view)));
  }
  return items;
}

/**
 * @param {Timeline} timeline
 * @param {Conversation} conversation
 * @param {readonly Message[]} messages
 */
function messageRows(timeline, conversation, messages) {
  const { session, quotes, readSeq } = timeline;
  const { myId } = session;
  const reachesBack = messages[0]?.seq <= readSeq + 1;
  const firstNew = reachesBack && messages.find(({ seq, senderId }) => seq > readSeq && senderId !== myId);
  const lastOwn = messages.findLast(({ senderId, deletedAt }) => senderId === myId && !deletedAt);
  const rights = { mayWrite: !whyReadOnly(conversation), mayManage: session.mayManage(conversation) };
  return messages.flatMap((message, index) => {
    const previous = messages[index - 1];
    const day = dayName(message.createdAt);
    const dividers = [
      ...(previous && dayName(previous.createdAt) === day ? [] : [divider(day)]),
      ...(message === firstNew ? [divider('New messages', 'new')] : []),
    ];
    const own = message.senderId === myId;
    const continues =
      previous?.senderId === message.senderId &&
      Date.parse(message.createdAt) - Date.parse(previous.createdAt) < RUN_MS;
    const view = {
      message,
      ...rights,
      own,
      first: dividers.length > 0 || !continues,
      found: message.seq === timeline.found,
      sender: conversation.type === 'group' && !own && message.senderId ? session.person(message.senderId) : undefined,
      quote: message.deletedAt ? undefined : quotes.of(message.replyTo),
      receipt: message === lastOwn ? receiptOf(session, conversation, message) : undefined,
    };
    return [...dividers, item(message.id, view, () => messageRow(timeline, view))];
  });
}

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @param {Message} message
 */
function receiptOf(session, conversation, { seq }) {
  const readers = session.others(conversation).filter(({ readSeq }) => readSeq >= seq).length;
  if (readers === 0) return 'Sent';
  if (conversation.type === 'direct') return 'Seen';
  // A conversation carries only its first members.
  return `Seen by ${readers}${conversation.memberCount > conversation.members.length ? ' or more' : ''}`;
}
