// Opens the dialog in which the user searches the public and the open groups, and joins, views or opens one.

import { field } from '../ui/dialog.js';
import { linkButton, onTypingPause, pagedList, profileRow } from './list.js';
/** @import { PublicConversation } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @param {Session} session */
export function openPublicGroups(session) {
  const { t, client } = session;
  const searchField = field(t('search'), { type: 'search', maxlength: 200 });
  const list = pagedList(session, fetchPage, groupRow);
  onTypingPause(searchField.input, list.reload);
  const dialog = session.openDialog(t('publicGroups'), [searchField.element, list.element]);

  /** @param {string | null} pageToken */
  function fetchPage(pageToken) {
    return client.publicConversations({ q: searchField.input.value.trim() || undefined, pageToken });
  }

  /** @param {PublicConversation} group */
  function groupRow({ id, title, memberCount, isMember, locked, visibility }) {
    const profile = { id, name: title || t('untitledGroup'), group: true };
    const row = profileRow(session, profile, t('memberCount', { count: memberCount }));

    const show = () => {
      dialog.close();
      session.open(id);
    };
    const enter = () => {
      // Either call brings the group into the client's store.
      const call = isMember ? client.getConversation(id) : client.join(id);
      row.replaceAfter(call, show);
    };
    if (!isMember && visibility === 'open') row.element.append(linkButton(t('view'), show));
    if (isMember || !locked) row.element.append(linkButton(t(isMember ? 'open' : 'join'), enter));
    return row.element;
  }
}
