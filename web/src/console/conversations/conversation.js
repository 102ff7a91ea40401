// The console's page for one conversation: its transcript, members and details, with buttons to close, lock and delete
// it, and to set who may see a group.

import { openDialog } from '../../ui/dialog.js';
import { h } from '../../ui/dom.js';
import { countWithNoun } from '../../ui/format.js';
import { get, path, send } from '../api.js';
import { asyncContent, redraw } from '../parts/async-content.js';
import { columns, factList, panel, timeLabel, viewHeader, wrappingRow } from '../parts/blocks.js';
import { DANGER, button, confirmDestructive } from '../parts/buttons.js';
import { select } from '../parts/forms.js';
import { routeHref } from '../parts/routes.js';
import { showToast } from '../parts/toast.js';
import { tagsOf, titleOf } from './conversations.js';
import { membersPanel } from './members.js';
import { transcriptPanel } from './transcript.js';
/** @import { Conversation } from '../../session/client.js' */

/** @type {[string, string][]} */
const VISIBILITY_OPTIONS = [
  ['private', 'Private: only its members'],
  ['public', 'Public: any user may join'],
  ['open', 'Open: anyone may also read without joining'],
];

/**
 * @param {Conversation} conversation
 * @param {(patch: object) => Promise<void>} applyPatch
 */
function openVisibilityDialog({ visibility }, applyPatch) {
  const choice = select('Visibility', VISIBILITY_OPTIONS, visibility);
  const warning = h('p', {}, 'Whoever may join or read the group can read its whole history.');
  const run = () => applyPatch({ visibility: choice.input.value });
  openDialog('Who may see this group', [choice.element, warning], { label: 'Save', run });
}

/** @param {string} route */
async function confirmDelete(route) {
  // The count on the page may be old by now.
  const { messageCount } = await get(route);
  const run = async () => {
    await send('DELETE', route);
    location.replace(routeHref('conversations'));
    showToast('The conversation is deleted.');
  };

  const messages = countWithNoun(messageCount, 'message', 'messages');
  const effect = `It goes for everyone and for good, with its ${messages} and all files.`;
  confirmDestructive('Delete this conversation?', effect, { label: 'Delete', run });
}

/** @param {Conversation} conversation */
const detailsList = ({ id, type, createdAt, context, posting, slowModeSeconds, metadata }) =>
  factList({
    Id: h('code', {}, id),
    Type: type === 'direct' ? 'Direct' : 'Group',
    Created: timeLabel(createdAt),
    Context: context && [context.type, context.id, context.title].filter(Boolean).join(' · '),
    Posting: posting === 'admins' && 'Admins only',
    'Slow mode': slowModeSeconds > 0 && `${slowModeSeconds} s`,
    Metadata: Object.keys(metadata).length > 0 && h('code', {}, JSON.stringify(metadata)),
  });

/**
 * A change of the conversation redraws only the heading, so that the operator keeps their place and their draft.
 * @param {Conversation} initial
 * @param {number} [seq]
 */
function renderPage(initial, seq) {
  const route = path`/conversations/${initial.id}`;
  const heading = h('div', { tabindex: -1 });

  /** @param {object} patch */
  const applyPatch = async (patch) => {
    const changed = await send('PATCH', route, patch);
    showHeading(changed);
  };
  /** @param {object} patch */
  const patchAction = (patch) => () => applyPatch(patch);

  /** @param {Conversation} conversation */
  function showHeading(conversation) {
    const { type, status, locked } = conversation;
    const actions = wrappingRow(
      status === 'closed'
        ? button('Reopen', patchAction({ status: 'active' }))
        : button('Close', patchAction({ status: 'closed' })),
      button(locked ? 'Unlock' : 'Lock', patchAction({ locked: !locked })),
      type === 'group' && button('Visibility', () => openVisibilityDialog(conversation, applyPatch)),
      button('Delete', () => confirmDelete(route), DANGER),
    );
    redraw(heading, viewHeader(h('bdi', {}, titleOf(conversation)), ...tagsOf(conversation), actions));
  }

  showHeading(initial);
  const members = membersPanel(initial);
  const transcript = transcriptPanel(initial, seq, members.reload);
  const sidePanels = [members.element, panel('Details', detailsList(initial))];
  return [heading, columns([transcript], sidePanels)];
}

/**
 * @param {string} id
 * @param {number} [seq] The transcript opens at the message with this sequence number.
 */
export function conversationView(id, seq) {
  const read = async () => get(path`/conversations/${id}`);
  const page = asyncContent(read, (conversation) => renderPage(conversation, seq));
  return [page.element];
}
