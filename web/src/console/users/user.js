// The console's page for one user: their profile, devices, conversations and messages, with buttons to ban them and to
// export or erase their data.

import { h } from '../../ui/dom.js';
import { get, pageFetcher, path, send } from '../api.js';
import { conversationList } from '../conversations/conversations.js';
import { asyncContent } from '../parts/async-content.js';
import { columns, factList, panel, tag, timeLabel, userText, viewHeader, wrappingRow } from '../parts/blocks.js';
import { DANGER, button } from '../parts/buttons.js';
import { pagedList } from '../parts/list.js';
import { searchResultRow } from '../parts/message.js';
import { openBanDialog } from '../parts/moderation.js';
import { nameOf } from '../parts/user-names.js';
import { devicesPanel } from './devices.js';
import { confirmErase, exportData } from './privacy.js';
/** @import { Account, Ban } from '../types.js' */

/**
 * Returns the labels and values that describe a ban, for `factList`.
 * @param {Ban} ban
 */
export const banFacts = ({ createdAt, until, reason }) => ({
  'Banned since': createdAt && timeLabel(createdAt),
  'Ban ends': until ? timeLabel(until) : 'Never',
  Reason: reason && userText(reason),
});

/** @param {Account} user */
function lastOnline({ online, lastSeenAt }) {
  if (online) return 'Now';
  return lastSeenAt ? timeLabel(lastSeenAt) : 'Never';
}

/**
 * @param {Account} user
 * @param {() => Promise<void>} reload
 */
function profilePanel(user, reload) {
  const { id, username, email, erasedAt } = user;
  const liftBan = () => send('DELETE', path`/users/${id}/ban`).then(reload);
  return panel(
    'Profile',
    factList({
      Id: id,
      Username: username,
      Email: email,
      'Last online': lastOnline(user),
      Erased: erasedAt && timeLabel(erasedAt),
      ...(user.ban && banFacts(user.ban)),
    }),
    wrappingRow(
      button(user.ban ? 'Change ban' : 'Ban', () => openBanDialog(id, user.ban, reload)),
      user.ban && button('Lift ban', liftBan),
      button('Export data', () => exportData(id)),
      button('Erase', () => confirmErase(user, reload), DANGER),
    ),
  );
}

/** @param {string} id */
export function userView(id) {
  /** @type {() => Promise<Account>} */
  const read = async () => get(path`/users/${id}`);
  const view = asyncContent(read, (user, reload) => {
    const messages = pagedList(pageFetcher('/search', { senderId: id }), searchResultRow, { empty: 'No messages.' });
    return [
      viewHeader(h('bdi', {}, nameOf(user)), user.online && tag('Online', 'good'), user.ban && tag('Banned', 'bad')),
      columns(
        [profilePanel(user, reload), devicesPanel(id)],
        [panel('Conversations', conversationList({ memberId: id })), panel('Messages', messages.element)],
      ),
    ];
  });
  return [view.element];
}
