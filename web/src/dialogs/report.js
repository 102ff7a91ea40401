import { field } from '../ui/dialog.js';
/** @import { Session } from '../session/session.js' */

/**
 * @param {Session} session
 * @param {{messageId: string} | {userId: string}} subject
 */
export function report(session, subject) {
  const { t, client } = session;
  const reason = field(t('reportReason'), { required: true, pattern: '.*\\S.*', maxlength: 1000 }, t('reportHint'));
  const run = async () => {
    await client.report({ ...subject, reason: reason.input.value.trim() });
    session.tell(t('reported'));
  };
  session.dialog(t('userId' in subject ? 'reportPerson' : 'reportMessage'), [reason.element], {
    label: t('report'),
    run,
  });
}
