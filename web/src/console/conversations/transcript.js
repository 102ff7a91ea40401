// The Messages panel of the console's conversation page. It shows the history from the newest message or around a
// chosen one, and lets the operator delete messages, moderate their senders and post as the backend.

import { fill, h } from '../../ui/dom.js';
import { iconButton } from '../../ui/icons.js';
import { openMenu } from '../../ui/menu.js';
import { pageFetcher, path, send } from '../api.js';
import { panel } from '../parts/blocks.js';
import { button } from '../parts/buttons.js';
import { form, textArea } from '../parts/forms.js';
import { pagedList } from '../parts/list.js';
import { deletableMessageRow } from '../parts/message.js';
import { confirmRemoveUser, openSilenceDialog } from '../parts/moderation.js';
import { showErrorToast, showToast } from '../parts/toast.js';
/** @import { Conversation, Message } from '../../session/client.js' */

/**
 * @param {string} route
 * @param {() => unknown} onPosted
 */
function composer(route, onPosted) {
  const text = textArea('Post as the backend', { rows: 2, required: true }, 'Members see it as a system message.');

  // The same draft keeps its id, so that a second try after a lost answer posts nothing twice.
  let clientId = '';
  text.input.addEventListener('input', () => {
    clientId = crypto.getRandomValues(new Uint32Array(4)).join('-');
  });

  const run = async () => {
    await send('POST', route, { body: text.input.value, clientId });
    text.input.value = '';
    await onPosted();
  };
  return form([text.element], { label: 'Post', run });
}

/**
 * Builds the menu that silences or removes a message's sender. An open group's viewers are in no list, so this is the
 * only way to them.
 * @param {string} conversationId
 * @param {string} userId
 * @param {() => unknown} onModerated
 */
function senderMenu(conversationId, userId, onModerated) {
  /** @param {string} outcome */
  const report = (outcome) => () => {
    showToast(outcome);
    onModerated();
  };
  const endSilence = () => {
    const call = send('PATCH', path`/conversations/${conversationId}/members/${userId}`, { silencedUntil: null });
    call.then(report('They can write again.'), showErrorToast);
  };
  const remove = () => confirmRemoveUser(conversationId, userId, report('They are removed.'));
  const items = [
    { label: 'Silence', run: () => openSilenceDialog(conversationId, userId, report('They are silenced.')) },
    { label: 'End the silence', run: endSilence },
    { label: 'Remove', danger: true, run: remove },
  ];
  return iconButton('more', `Moderate ${userId}`, (anchor) => openMenu(anchor, items));
}

/**
 * @param {Conversation} conversation
 * @param {number | undefined} seq The message with this sequence number is marked and shown first. Without it, the
 *   newest show.
 * @param {() => unknown} onModerated Runs when a sender has been silenced or removed.
 */
export function transcriptPanel({ id, type }, seq, onModerated) {
  const route = path`/conversations/${id}/messages`;
  const scroller = h('div', { class: 'transcript', tabindex: 0, role: 'group', 'aria-label': 'Transcript' });

  /**
   * Shows two lists that grow away from the anchor: one upwards that starts with it, and one downwards.
   * @param {number} [anchorSeq] Without it, there is only the upward list, from the newest message.
   */
  async function showMessages(anchorSeq) {
    /** @param {Message} message */
    const renderRow = (message) => {
      const menu = type === 'group' && message.senderId && senderMenu(id, message.senderId, onModerated);
      return deletableMessageRow(message, message.seq === anchorSeq, menu);
    };
    const fetchEarlier = pageFetcher(route, { before: anchorSeq && anchorSeq + 1 });
    const fetchLater = pageFetcher(route, { after: anchorSeq });
    const earlierOptions = { className: '', more: 'Show earlier', empty: 'No messages.', upwards: true };
    const earlier = pagedList(fetchEarlier, renderRow, earlierOptions);
    const later = anchorSeq ? pagedList(fetchLater, renderRow, { className: '', more: 'Show later' }) : null;
    fill(scroller, earlier.element, later?.element);

    // The marked message goes a third of the way down, so that what led to it shows too.
    await Promise.all([earlier.ready, later?.ready]);
    const marked = /** @type {HTMLElement | null} */ (scroller.querySelector('.marked'));
    scroller.scrollTop = marked ? marked.offsetTop - scroller.clientHeight / 3 : scroller.scrollHeight;
  }

  const showNewest = () => showMessages();
  showMessages(seq);
  return panel(['Messages', button('Show the newest', showNewest)], scroller, composer(route, showNewest));
}
