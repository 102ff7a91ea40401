// Conversations and messages in a few words.

import { isolated } from '../ui/format.js';
/** @import { Conversation, Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */
/** @import { Face } from '../ui/avatar.js' */

const NAMED_MEMBERS = 4;

/**
 * @param {Session} session
 * @param {Conversation} conversation
 * @returns {Face}
 */
export function faceOf(session, conversation) {
  const { id, type, title, memberCount } = conversation;
  const partner = session.partner(conversation);
  if (partner) return { ...session.person(partner), online: session.snapshot.presence.get(partner)?.online };
  if (type === 'direct') return { id, name: session.t('deletedUser') };
  if (title) return { id, name: title, group: true };
  const named = session.others(conversation).slice(0, NAMED_MEMBERS);
  const [names, count] = [
    named.map(({ user }) => isolated(session.person(user.id).name)).join(', '),
    memberCount - 1 - named.length,
  ];
  return {
    id,
    name: count > 0 ? session.t('andOthers', { names, count }) : names || session.t('justYou'),
    group: true,
  };
}

/**
 * What tells a conversation from others with the same name.
 * @param {Conversation} conversation
 */
export function topicOf({ type, title, context }) {
  const topics = new Set([type === 'direct' && title, context && (context.title || `${context.type} ${context.id}`)]);
  if (type === 'group') topics.delete(title);
  return [...topics].flatMap((it) => (it ? isolated(it) : [])).join(' · ');
}

/**
 * A message in one line.
 * @param {Session} session
 * @param {Message} message
 */
export function excerpt({ t }, { body, attachments, deletedAt }) {
  if (deletedAt) return t('messageDeleted');
  return body?.match(/^.{1,200}/su)?.[0] || attachments.map(({ name }) => name).join(', ') || t('writing');
}
