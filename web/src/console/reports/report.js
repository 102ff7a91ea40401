import { h } from '../../ui/dom.js';
import { find, get, path, send } from '../api.js';
import { facts, headline, note, prose, tag, when } from '../parts/blocks.js';
import { DANGER, button, buttons } from '../parts/buttons.js';
import { loaded, redraw } from '../parts/async-content.js';
import { contextLink, messageRow } from '../parts/message.js';
import { userLink } from '../parts/user-names.js';
import { ban, deleteMessage, silence } from '../parts/moderation.js';
import { tell } from '../parts/toast.js';
/** @import { Message, Report } from '../../session/client.js' */
/** @import { Attributes } from '../../ui/dom.js' */

export const STATES = { open: 'Open', resolved: 'Resolved', dismissed: 'Dismissed' };
const AROUND = 5;

/**
 * The reported message as it is now, among its neighbours.
 * @param {string} messageId
 * @param {(message: Message | undefined) => void} found Given nothing if the conversation is gone.
 */
function surroundings(messageId, found) {
  /** @returns {Promise<Message[]>} */
  const read = async () => {
    const message = await find(path`/messages/${messageId}`);
    if (!message) return [];
    const query = { around: message.seq, limit: AROUND };
    return (await get(path`/conversations/${message.conversationId}/messages`, query)).items.toReversed();
  };
  return loaded(read, (messages) => {
    const reported = messages.find(({ id }) => id === messageId);
    found(reported);
    if (!reported) return [note('The conversation has been deleted.')];
    const rows = messages.map((message) => messageRow(message, { marked: message === reported }));
    return [h('div', { class: 'surroundings' }, h('ul', {}, ...rows), contextLink(reported))];
  });
}

/** @param {Report} report */
function summary({ state, userId, reporterId, reason, body, createdAt, messageId }) {
  return [
    headline(
      h('h2', {}, userId === null ? 'The backend' : userLink(userId)),
      tag(STATES[state], state === 'open' ? 'warn' : 'good'),
      when(createdAt),
    ),
    body ? h('blockquote', {}, prose(body)) : messageId && note('It had no text, or its copy has been erased.'),
    facts({
      About: messageId ? null : 'The user, and no single message',
      'Reported by': reporterId === null ? 'An erased user' : userLink(reporterId),
      Reason: reason && prose(reason),
    }),
  ];
}

/**
 * @param {string} key
 * @param {string} label
 * @param {() => unknown} run
 * @param {Attributes} [attributes]
 */
function keyed(key, label, run, attributes) {
  const element = button(label, run, { 'aria-keyshortcuts': key, ...attributes });
  element.append(h('kbd', { 'aria-hidden': true }, key));
  return element;
}

/**
 * A decided report stays in its place, so that a second measure can follow the first, and a slip can be undone.
 * @param {Report} first
 */
export function reportCard(first) {
  const { id, userId, conversationId, messageId } = first;
  let [shown, canDelete, canSilence] = [first, true, true];
  const context = messageId ? surroundings(messageId, withdrawMeasures) : undefined;
  const details = h('div', { class: 'stack tight', tabindex: -1 });

  /** @param {Report['state']} state */
  const decide = async (state) => show(await send('PATCH', path`/reports/${id}`, { state }));
  /** @param {string} news */
  const resolving = (news) => async () => {
    await Promise.all([decide('resolved'), context?.reload()]);
    tell(news);
  };
  /** @param {string} user */
  const banUser = async (user) => ban(user, await find(path`/users/${user}/ban`), resolving('Banned.'));

  /** @param {Message | undefined} message */
  function withdrawMeasures(message) {
    if (message && !message.deletedAt) return;
    canDelete = false;
    canSilence &&= Boolean(message);
    show(shown);
  }

  /** @param {Report} report */
  function show(report) {
    shown = report;
    const isOpen = report.state === 'open';
    const actions = buttons(
      canDelete && messageId && keyed('d', 'Delete', () => deleteMessage(messageId, resolving('Deleted.')), DANGER),
      canSilence &&
        userId &&
        conversationId &&
        keyed('s', 'Silence', () => silence(conversationId, userId, resolving('Silenced.'))),
      userId && keyed('b', 'Ban', () => banUser(userId)),
      isOpen && keyed('r', 'Resolve', () => decide('resolved')),
      isOpen ? keyed('x', 'Dismiss', () => decide('dismissed')) : keyed('o', 'Reopen', () => decide('open')),
    );
    redraw(details, ...summary(report), actions);
  }

  show(first);
  return h('li', { class: 'card report side-by-side', tabindex: 0 }, details, context?.element);
}
