// The card for one report in the console. A report is a user's complaint about a message or another user. The card
// shows the report, the surrounding messages, and buttons to act on it. Each button has a keyboard shortcut.

import { h } from '../../ui/dom.js';
import { get, getOrNull, path, send } from '../api.js';
import { asyncContent, redraw } from '../parts/async-content.js';
import { factList, note, tag, timeLabel, userText, wrappingRow } from '../parts/blocks.js';
import { DANGER, button } from '../parts/buttons.js';
import { contextLink, messageRow } from '../parts/message.js';
import { confirmDeleteMessage, openBanDialog, openSilenceDialog } from '../parts/moderation.js';
import { showToast } from '../parts/toast.js';
import { userLink } from '../parts/user-names.js';
/** @import { Message, Report } from '../../session/client.js' */
/** @import { Attributes } from '../../ui/dom.js' */

export const STATE_LABELS = { open: 'Open', resolved: 'Resolved', dismissed: 'Dismissed' };
/** A card shows this many messages: the reported one and its neighbours. */
const CONTEXT_MESSAGES = 5;

/**
 * Shows the reported message as it is now, among its neighbours.
 * @param {string} messageId
 * @param {(message: Message | undefined) => void} onLoaded It gets the message, or nothing if the conversation is gone.
 */
function messageInContext(messageId, onLoaded) {
  /** @returns {Promise<Message[]>} */
  const read = async () => {
    const message = await getOrNull(path`/messages/${messageId}`);
    if (!message) return [];
    const query = { around: message.seq, limit: CONTEXT_MESSAGES };
    const page = await get(path`/conversations/${message.conversationId}/messages`, query);
    return page.items.toReversed();
  };

  return asyncContent(read, (messages) => {
    const reported = messages.find(({ id }) => id === messageId);
    onLoaded(reported);
    if (!reported) return [note('The conversation has been deleted.')];
    const rows = messages.map((message) => messageRow(message, { marked: message === reported }));
    return [h('div', { class: 'surroundings' }, h('ul', {}, ...rows), contextLink(reported))];
  });
}

/**
 * Shows who was reported, by whom and why. `body` is the report's own copy of the message's text.
 * @param {Report} report
 */
function summary({ state, userId, reporterId, reason, body, createdAt, messageId }) {
  return [
    wrappingRow(
      // A message that the app's backend sent has no author.
      h('h2', {}, userId === null ? 'The backend' : userLink(userId)),
      tag(STATE_LABELS[state], state === 'open' ? 'warn' : 'good'),
      timeLabel(createdAt),
    ),
    messageId && reportedText(body),
    // A fact whose value is null is left out.
    factList({
      About: messageId ? null : 'The user, and no single message',
      'Reported by': reporterId === null ? 'An erased user' : userLink(reporterId),
      Reason: reason && userText(reason),
    }),
  ];
}

/** @param {string | null} body */
function reportedText(body) {
  return body ? h('blockquote', {}, userText(body)) : note('It had no text, or its copy has been erased.');
}

/**
 * Builds a button that shows its keyboard shortcut. The Reports view finds it by `aria-keyshortcuts`.
 * @param {string} key
 * @param {string} label
 * @param {() => unknown} run
 * @param {Attributes} [attributes]
 */
function shortcutButton(key, label, run, attributes) {
  const element = button(label, run, { 'aria-keyshortcuts': key, ...attributes });
  element.append(h('kbd', { 'aria-hidden': true }, key));
  return element;
}

/**
 * Builds a report's card. The card stays in the list once it is resolved or dismissed, so that the operator can act
 * again or reopen the report.
 * @param {Report} initial
 */
export function reportCard(initial) {
  const { id, userId, conversationId, messageId } = initial;
  let report = initial;
  let canDelete = true;
  let canSilence = true;
  const context = messageId ? messageInContext(messageId, hideImpossibleActions) : undefined;
  const details = h('div', { class: 'stack tight', tabindex: -1 });

  /** @param {Report['state']} state */
  async function setState(state) {
    report = await send('PATCH', path`/reports/${id}`, { state });
    render();
  }

  /**
   * Resolves the report after the operator has acted on it.
   * @param {string} toastText
   */
  async function resolveWith(toastText) {
    await Promise.all([setState('resolved'), context?.reload()]);
    showToast(toastText);
  }

  /**
   * A deleted message cannot be deleted again, and no one can be silenced in a conversation that is gone.
   * @param {Message | undefined} message
   */
  function hideImpossibleActions(message) {
    if (message && !message.deletedAt) return;
    canDelete = false;
    if (!message) canSilence = false;
    render();
  }

  function moderationButtons() {
    const buttons = [];
    if (canDelete && messageId) {
      const run = () => confirmDeleteMessage(messageId, () => resolveWith('Deleted.'));
      buttons.push(shortcutButton('d', 'Delete', run, DANGER));
    }
    if (canSilence && userId && conversationId) {
      const run = () => openSilenceDialog(conversationId, userId, () => resolveWith('Silenced.'));
      buttons.push(shortcutButton('s', 'Silence', run));
    }
    if (userId) {
      const run = async () => {
        const currentBan = await getOrNull(path`/users/${userId}/ban`);
        openBanDialog(userId, currentBan, () => resolveWith('Banned.'));
      };
      buttons.push(shortcutButton('b', 'Ban', run));
    }
    return buttons;
  }

  function stateButtons() {
    if (report.state !== 'open') return [shortcutButton('o', 'Reopen', () => setState('open'))];
    return [
      shortcutButton('r', 'Resolve', () => setState('resolved')),
      shortcutButton('x', 'Dismiss', () => setState('dismissed')),
    ];
  }

  function render() {
    redraw(details, ...summary(report), wrappingRow(...moderationButtons(), ...stateButtons()));
  }

  render();
  return h('li', { class: 'card report side-by-side', tabindex: 0 }, details, context?.element);
}
