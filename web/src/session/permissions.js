// Predicts what the hub will let the user do in a conversation, so that the chat offers nothing else.

/** @import { Conversation } from './client.js' */
/** @import { I18n } from '../text/i18n.js' */

/** @typedef {ReturnType<typeof permissionsIn>} Permissions */

/**
 * Returns how long the user stays silenced by a moderator. The result is 0 or less if they are not silenced.
 * @param {Conversation} conversation
 */
export const silenceMsLeft = ({ me }) => (me.silencedUntil ? Date.parse(me.silencedUntil) - Date.now() : 0);

/** @param {Conversation} conversation */
export function permissionsIn(conversation) {
  const { type, status, locked, posting, me } = conversation;
  const isAdmin = type === 'group' && me.role !== 'member';
  const isUnrestricted = !me.isBlocked && !me.isBlockedBy && silenceMsLeft(conversation) <= 0;
  const mayTakePart = isUnrestricted && status !== 'closed';
  return {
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
 * @param {I18n} i18n
 * @param {Conversation} conversation
 */
export function whyReadOnly({ t, dateAndTime }, conversation) {
  const { status, me } = conversation;
  if (permissionsIn(conversation).post) return undefined;
  if (me.isBlocked) return t('youBlocked');
  if (me.isBlockedBy) return t('youAreBlocked');
  if (status === 'closed') return t('isClosed');
  if (me.silencedUntil && silenceMsLeft(conversation) > 0) {
    return t('youAreSilenced', { time: dateAndTime(me.silencedUntil) });
  }
  return t('adminsOnly');
}
