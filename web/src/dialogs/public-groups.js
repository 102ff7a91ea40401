import { field } from '../ui/dialog.js';
import { faceRow, linkButton, onPause, pagedList } from './list.js';
/** @import { PublicConversation } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @param {Session} session */
export function browseGroups(session) {
  const { t, client } = session;
  const query = field(t('search'), { type: 'search', maxlength: 200 });

  /** @param {PublicConversation} group */
  function groupRow({ id, title, memberCount, isMember, locked }) {
    const face = { id, name: title || t('untitledGroup'), group: true };
    const row = faceRow(session, face, t('memberCount', { count: memberCount }));
    const enter = () =>
      row.after(isMember ? client.getConversation(id) : client.join(id), () => {
        dialog.close();
        session.open(id);
      });
    if (isMember || !locked) row.element.append(linkButton(t(isMember ? 'open' : 'join'), enter));
    return row.element;
  }

  const fetchPage = (/** @type {string | null} */ pageToken) =>
    client.publicConversations({ q: query.input.value.trim() || undefined, pageToken });
  const list = pagedList(session, fetchPage, groupRow);
  onPause(query.input, list.reload);
  const dialog = session.dialog(t('publicGroups'), [query.element, list.element]);
}
