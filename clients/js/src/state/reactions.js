// Keeps a message's reaction counts right, whatever the order in which they arrive. A count comes either alone, in a
// `reaction.added` or `reaction.removed` event, or in a whole list: in a copy of the message, or in the merged event
// `message.reactions`. A merged event may be older or newer than the events around it, so the message's `version` does
// not say how old its list is. That is recorded here, outside the messages that the app sees.

/** @import { Message } from '../types.js' */

/** @typedef {Message['reactions']} Reactions */
/** @typedef {{emoji: string, count: number, version: number}} SingleCount */

/**
 * @typedef {object} Origin Says what a list of reactions was made from.
 * @property {number} version The version of the last whole list.
 * @property {SingleCount[]} laterCounts The single counts that were applied to that list, oldest first.
 */

/** A merged event is late by half a second at most, so only the last few single counts can have overtaken it. */
const MAX_LATER_COUNTS = 32;

/** @type {WeakMap<Reactions, Origin>} A list without an entry is as old as its message. */
const origins = new WeakMap();

/**
 * @param {Message} message
 * @returns {Origin}
 */
const originOf = ({ reactions, version }) => origins.get(reactions) ?? { version, laterCounts: [] };

/**
 * Returns the reactions for a copy of the message whose `version` rises for another reason. They keep their own age.
 * @param {Message} message
 */
export function unchangedReactions(message) {
  origins.set(message.reactions, originOf(message));
  return message.reactions;
}

/**
 * Returns the message's reactions with one emoji's new count, unless they hold it already.
 * @param {Message} message
 * @param {SingleCount} single
 */
export function reactionsWithCount(message, { emoji, count, version }) {
  const origin = originOf(message);
  const newestVersion = origin.laterCounts.at(-1)?.version ?? origin.version;
  if (version <= newestVersion) return unchangedReactions(message);

  const single = { emoji, count, version };
  const reactions = setCount(message.reactions, single);
  const laterCounts = [...origin.laterCounts, single].slice(-MAX_LATER_COUNTS);
  origins.set(reactions, { version: origin.version, laterCounts });
  return reactions;
}

/**
 * Returns the message's reactions after a whole list has come. Whatever they hold that is newer than the list stays.
 * @param {Message} message
 * @param {{reactions: Reactions, version: number}} list
 */
export function reactionsWithList(message, list) {
  const origin = originOf(message);
  if (list.version < origin.version) return unchangedReactions(message);

  const laterCounts = origin.laterCounts.filter(({ version }) => version > list.version);
  let reactions = [...list.reactions];
  for (const single of laterCounts) reactions = setCount(reactions, single);
  origins.set(reactions, { version: list.version, laterCounts });
  return reactions;
}

/**
 * @param {Reactions} reactions
 * @param {SingleCount} single
 * @returns {Reactions}
 */
function setCount(reactions, { emoji, count }) {
  const isListed = reactions.some((reaction) => reaction.emoji === emoji);
  const updated = isListed
    ? reactions.map((reaction) => (reaction.emoji === emoji ? { emoji, count } : reaction))
    : [...reactions, { emoji, count }];
  return updated.filter((reaction) => reaction.count > 0);
}
