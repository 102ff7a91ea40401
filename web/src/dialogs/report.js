// Opens the dialog in which the user reports a message or a person to the moderators.

import { field } from '../ui/dialog.js';
/** @import { Session } from '../session/session.js' */

const NOT_BLANK = '.*\\S.*';

/**
 * @param {Session} session
 * @param {{messageId: string} | {userId: string}} subject
 */
export function openReport(session, subject) {
  const { t, client } = session;
  const title = t('userId' in subject ? 'reportPerson' : 'reportMessage');
  const reason = field(t('reportReason'), { required: true, pattern: NOT_BLANK, maxlength: 1000 }, t('reportHint'));

  const send = async () => {
    await client.report({ ...subject, reason: reason.input.value.trim() });
    session.showToast(t('reported'));
  };
  session.openDialog(title, [reason.element], { label: t('report'), run: send });
}
