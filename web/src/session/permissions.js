// What the hub will let the user do in a conversation, so that nothing else is offered.

/** @import { Conversation } from './client.js' */
/** @import { Words } from '../text/i18n.js' */

/** @param {Conversation} conversation */
export const silenceLeft = ({ me }) => (me.silencedUntil ? Date.parse(me.silencedUntil) - Date.now() : 0);

/** @param {Conversation} conversation */
export function rightsIn(conversation) {
  const { type, status, locked, posting, me } = conversation;
  const isAdmin = type === 'group' && me.role !== 'member';
  const isHeard = !me.isBlocked && !me.isBlockedBy && silenceLeft(conversation) <= 0;
  const react = isHeard && status !== 'closed';
  return {
    react,
    post: react && (isAdmin || posting !== 'admins'),
    pin: react && (isAdmin || type === 'direct'),
    stop: isAdmin || type === 'direct',
    moderate: isAdmin,
    changeMembers: isAdmin && !locked,
    rename: isAdmin && !locked && isHeard,
  };
}

/**
 * Why the user cannot write, if so.
 * @param {Words} words
 * @param {Conversation} conversation
 */
export function whyReadOnly({ t, dateAndTime }, conversation) {
  const { status, me } = conversation;
  if (rightsIn(conversation).post) return undefined;
  if (me.isBlocked) return t('youBlocked');
  if (me.isBlockedBy) return t('youAreBlocked');
  if (status === 'closed') return t('isClosed');
  const until = silenceLeft(conversation) > 0 && me.silencedUntil;
  return until ? t('youAreSilenced', { time: dateAndTime(until) }) : t('adminsOnly');
}
