// Lays a timeline out: dividers, runs of one sender's messages, the receipt, and the sends that are pending.

import { rightsIn } from '../session/permissions.js';
import { h } from '../ui/dom.js';
import { item } from '../ui/keyed.js';
import { messageRow } from './message.js';
import { pendingRow } from './pending.js';
/** @import { Conversation, Message, Timeline as Stretch } from '../session/client.js' */
/** @import { Timeline } from './timeline.js' */

const RUN_MS = 5 * 60_000;

/**
 * @param {string} key
 * @param {string} text
 * @param {string} [className]
 */
const divider = (key, text, className = '') => item(key, text, () => h('li', { class: `divider ${className}` }, text));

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
  if (!stretch?.loaded) items.push(divider('state', session.t('loading')));
  else if (messages.length + pending.length === 0) items.push(divider('state', session.t('noMessages')));
  for (const [index, send] of pending.entries()) {
    const first = index === 0 && messages.at(-1)?.senderId !== session.myId;
    const view = {
      send,
      first,
      quote: quotes.of(send.replyTo),
      isOnline: session.isOnline,
      mayPost: rightsIn(conversation).post,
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
  const { session, quotes, receipts } = timeline;
  const { myId, t, words } = session;
  const lastOwn = messages.findLast(({ senderId, deletedAt }) => senderId === myId && !deletedAt);
  const rights = rightsIn(conversation);
  const days = messages.map(({ createdAt }) => new Date(createdAt).setHours(0, 0, 0, 0));
  return messages.flatMap((message, index) => {
    const previous = messages[index - 1];
    const dividers = [
      ...(days[index] === days[index - 1] ? [] : [divider(`day ${message.seq}`, words.dayName(message.createdAt))]),
      ...(message.seq === timeline.firstNew ? [divider('new', t('newMessages'), 'new')] : []),
    ];
    const own = message.senderId === myId;
    const continues =
      previous?.senderId === message.senderId &&
      Date.parse(message.createdAt) - Date.parse(previous.createdAt) < RUN_MS;
    const row = messageRow(timeline, {
      message,
      rights,
      own,
      first: dividers.length > 0 || !continues,
      found: message.seq === timeline.found,
      sender: session.sender(message),
      showsSender: conversation.type === 'group' && !own && message.senderId !== null,
      edition: session.renderer.edition,
      quote: message.deletedAt ? undefined : quotes.of(message.replyTo),
      receipt: message === lastOwn ? receipts.of(conversation, message.seq) : undefined,
    });
    return [...dividers, row];
  });
}
