import { h } from '../../ui/dom.js';
import { get, pages, path, send } from '../api.js';
import { conversationList } from '../conversations/conversations.js';
import { columns, facts, panel, prose, tag, title, when } from '../parts/blocks.js';
import { DANGER, button, buttons } from '../parts/buttons.js';
import { pagedList } from '../parts/list.js';
import { loaded } from '../parts/async-content.js';
import { foundRow } from '../parts/message.js';
import { nameOf } from '../parts/user-names.js';
import { ban } from '../parts/moderation.js';
import { erase, exportData } from './privacy.js';
import { devicesPanel } from './devices.js';
/** @import { Account, Ban } from '../types.js' */

/** @param {Ban} ban */
export const banFacts = ({ createdAt, until, reason }) => ({
  'Banned since': createdAt && when(createdAt),
  'Ban ends': until ? when(until) : 'Never',
  Reason: reason && prose(reason),
});

/**
 * @param {Account} user
 * @param {() => Promise<void>} reload
 */
function profile(user, reload) {
  const { id, username, email, lastSeenAt, erasedAt } = user;
  const lift = () => send('DELETE', path`/users/${id}/ban`).then(reload);
  return panel(
    'Profile',
    facts({
      Id: id,
      Username: username,
      Email: email,
      'Last online': user.online ? 'Now' : lastSeenAt ? when(lastSeenAt) : 'Never',
      Erased: erasedAt && when(erasedAt),
      ...(user.ban && banFacts(user.ban)),
    }),
    buttons(
      button(user.ban ? 'Change ban' : 'Ban', () => ban(id, user.ban, reload)),
      user.ban && button('Lift ban', lift),
      button('Export data', () => exportData(id)),
      button('Erase', () => erase(user, reload), DANGER),
    ),
  );
}

/** @param {string} id */
export function userView(id) {
  /** @type {() => Promise<Account>} */
  const read = async () => get(path`/users/${id}`);
  const view = loaded(read, (user, reload) => {
    const messages = pagedList(pages('/search', { senderId: id }), foundRow, { empty: 'No messages.' });
    return [
      title(h('bdi', {}, nameOf(user)), user.online && tag('Online', 'good'), user.ban && tag('Banned', 'bad')),
      columns(
        [profile(user, reload), devicesPanel(id)],
        [panel('Conversations', conversationList({ memberId: id })), panel('Messages', messages.element)],
      ),
    ];
  });
  return [view.element];
}
