// Predicts what the hub will let the user do in a conversation, so that the chat offers nothing else. A viewer of an
// open group has no `me`. They may do what a plain member may, unless they are a guest, who only reads.

/** @import { ReadableConversation, Session } from './session.js' */

/** @typedef {ReturnType<typeof permissionsIn>} Permissions */

/**
 * Returns how long the user stays silenced by a moderator. The result is 0 or less if they are not silenced, and for a
 * viewer, whom only a refused message tells.
 * @param {ReadableConversation} conversation
 */
export const silenceMsLeft = ({ me }) => (me?.silencedUntil ? Date.parse(me.silencedUntil) - Date.now() : 0);

/**
 * @param {Session} session
 * @param {ReadableConversation} conversation
 */
export function permissionsIn({ isGuest }, conversation) {
  const { type, status, locked, posting, me } = conversation;
  const onlyReads = !me && isGuest;
  const isAdmin = type === 'group' && !!me && me.role !== 'member';
  const isUnrestricted = !me?.isBlocked && !me?.isBlockedBy && silenceMsLeft(conversation) <= 0;
  const mayTakePart = !onlyReads && isUnrestricted && status !== 'closed';
  return {
    join: !me && !isGuest && !locked,
    report: !onlyReads,
    react: mayTakePart,
    post: mayTakePart && (isAdmin || posting !== 'admins'),
    pin: mayTakePart && (isAdmin || type === 'direct'),
    stopOthersStreams: isAdmin || type === 'direct',
    moderate: isAdmin,
    changeMembers: isAdmin && !locked,
    rename: isAdmin && !locked && isUnrestricted,
  };
}

/**
 * Returns the sentence that says why the user cannot write, or undefined if they can.
 * @param {Session} session
 * @param {ReadableConversation} conversation
 */
export function whyReadOnly(session, conversation) {
  const { t, dateAndTime } = session.i18n;
  const { status, posting, me } = conversation;
  if (permissionsIn(session, conversation).post) return undefined;
  if (me?.isBlocked) return t('youBlocked');
  if (me?.isBlockedBy) return t('youAreBlocked');
  if (status === 'closed') return t('isClosed');
  if (me?.silencedUntil && silenceMsLeft(conversation) > 0) {
    return t('youAreSilenced', { time: dateAndTime(me.silencedUntil) });
  }
  return t(posting === 'admins' ? 'adminsOnly' : 'guestsOnlyRead');
}
