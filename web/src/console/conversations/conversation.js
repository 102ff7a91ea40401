import { h } from '../../ui/dom.js';
import { counted } from '../../ui/format.js';
import { get, path, send } from '../api.js';
import { columns, facts, panel, title, when } from '../parts/blocks.js';
import { DANGER, askFirst, button, buttons } from '../parts/buttons.js';
import { loaded, redraw } from '../parts/async-content.js';
import { href } from '../parts/routes.js';
import { tell } from '../parts/toast.js';
import { tagsOf, titleOf } from './conversations.js';
import { membersPanel } from './members.js';
import { transcriptPanel } from './transcript.js';
/** @import { Conversation } from '../../session/client.js' */

/** @param {string} route */
async function askToDelete(route) {
  // The count on the page may be old by now.
  const { messageCount } = await get(route);
  const run = async () => {
    await send('DELETE', route);
    location.replace(href('conversations'));
    tell('The conversation is deleted.');
  };
  const effect = `It goes for everyone and for good, with its ${counted(messageCount, 'message', 'messages')} and all files.`;
  askFirst('Delete this conversation?', effect, { label: 'Delete', run });
}

/** @param {Conversation} conversation */
const details = ({ id, type, createdAt, context, posting, slowModeSeconds, metadata }) =>
  facts({
    Id: h('code', {}, id),
    Type: type === 'direct' ? 'Direct' : 'Group',
    Created: when(createdAt),
    Context: context && [context.type, context.id, context.title].filter(Boolean).join(' · '),
    Posting: posting === 'admins' && 'Admins only',
    'Slow mode': slowModeSeconds > 0 && `${slowModeSeconds} s`,
    Metadata: Object.keys(metadata).length > 0 && h('code', {}, JSON.stringify(metadata)),
  });

/**
 * A change redraws only the heading, so that the reader keeps their place and their draft.
 * @param {Conversation} first
 * @param {number} [seq]
 */
function layOut(first, seq) {
  const route = path`/conversations/${first.id}`;
  const heading = h('div', { tabindex: -1 });
  /** @param {object} patch */
  const change = (patch) => async () => show(await send('PATCH', route, patch));

  /** @param {Conversation} conversation */
  function show(conversation) {
    const { status, locked } = conversation;
    const actions = buttons(
      status === 'closed'
        ? button('Reopen', change({ status: 'active' }))
        : button('Close', change({ status: 'closed' })),
      button(locked ? 'Unlock' : 'Lock', change({ locked: !locked })),
      button('Delete', () => askToDelete(route), DANGER),
    );
    redraw(heading, title(h('bdi', {}, titleOf(conversation)), ...tagsOf(conversation), actions));
  }

  show(first);
  return [heading, columns([transcriptPanel(first, seq)], [membersPanel(first), panel('Details', details(first))])];
}

/**
 * @param {string} id
 * @param {number} [seq]
 */
export function conversationView(id, seq) {
  const read = async () => get(path`/conversations/${id}`);
  return [loaded(read, (conversation) => layOut(conversation, seq)).element];
}
