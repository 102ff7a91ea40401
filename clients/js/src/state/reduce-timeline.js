// Pure functions that apply an event or a fetched page to a timeline, which is a run of messages without gaps. A
// timeline is bounded, so adding messages at one end may drop some from the other.

import { mergeCopy, reduceMessage } from './reduce.js';
/** @import { LoggedEvent, Message, Timeline } from '../types.js' */

/**
 * @typedef {object} TimelineMode Says how one timeline grows at present.
 * @property {boolean} isOpenGroup An open group may be very busy, so its timeline is short.
 * @property {boolean} isScrolledBack If this is true, new messages push no old ones out. A full timeline stops growing.
 * @property {boolean} isViewed A viewer can miss events. Such a gap is mended by a reload, and does not set `hasNewer`.
 */

const MAX_MESSAGES = 5000;
/** This is also the hub's largest page, so one request reloads a timeline of this length. */
export const MAX_OPEN_GROUP_MESSAGES = 200;

/** @param {TimelineMode} mode */
const usualCapacity = ({ isOpenGroup }) => (isOpenGroup ? MAX_OPEN_GROUP_MESSAGES : MAX_MESSAGES);

/**
 * A reader who has scrolled back gets some more room, so that a glance at older messages does not stop the timeline.
 * @param {TimelineMode} mode
 */
const capacity = (mode) => usualCapacity(mode) + (mode.isScrolledBack ? MAX_OPEN_GROUP_MESSAGES : 0);

/** @param {Timeline} timeline */
export const firstSeqOf = (timeline) => timeline.messages[0]?.seq ?? 1;

/** @param {Timeline} timeline */
export const lastSeqOf = (timeline) => timeline.messages.at(-1)?.seq ?? 0;

/** @param {Timeline | undefined} timeline */
export const reachesEnd = (timeline) => Boolean(timeline?.loaded && !timeline.hasNewer);

/**
 * Returns whether a timeline has the message at `seq`, or the newest message if there is no `seq`.
 * @param {Timeline} timeline
 * @param {number | undefined} seq
 */
export function covers(timeline, seq) {
  return seq === undefined ? reachesEnd(timeline) : timeline.messages.some((message) => message.seq === seq);
}

/**
 * @param {Message[]} messages Consecutive messages, oldest first.
 * @param {boolean} hasNewer
 * @returns {Timeline}
 */
export const timelineOf = (messages, hasNewer) => ({
  messages,
  loaded: true,
  hasOlder: messages[0]?.seq > 1,
  hasNewer,
});

/**
 * Adds messages before the first one. Returns the same timeline if they would leave a gap.
 * @param {Timeline} timeline
 * @param {Message[]} added Consecutive messages, oldest first.
 * @param {TimelineMode} mode
 */
export function prependMessages(timeline, added, mode) {
  const firstSeq = firstSeqOf(timeline);
  const older = added.filter((message) => message.seq < firstSeq);
  if (older.at(-1)?.seq !== firstSeq - 1) return timeline;
  return keepOldest([...older, ...timeline.messages], timeline.hasNewer, capacity(mode));
}

/**
 * Adds messages after the last one. Returns the same timeline if they would leave a gap.
 * @param {Timeline} timeline
 * @param {readonly Message[]} added Consecutive messages, oldest first.
 * @param {TimelineMode} mode
 */
export function appendMessages(timeline, added, mode) {
  const lastSeq = lastSeqOf(timeline);
  const newer = added.filter((message) => message.seq > lastSeq);
  if (newer[0]?.seq !== lastSeq + 1) return timeline;

  const messages = [...timeline.messages, ...newer];
  if (mode.isScrolledBack) return keepOldest(messages, timeline.hasNewer, capacity(mode));
  return timelineOf(messages.slice(-capacity(mode)), timeline.hasNewer);
}

/**
 * @param {Message[]} messages
 * @param {boolean} hasNewer
 * @param {number} limit
 */
const keepOldest = (messages, hasNewer, limit) =>
  timelineOf(messages.slice(0, limit), hasNewer || messages.length > limit);

/**
 * Puts fetched copies in the place of the timeline's messages. Copies of other messages are ignored.
 * @param {Timeline} timeline
 * @param {Message[]} copies
 * @returns {Timeline}
 */
export function replaceMessages(timeline, copies) {
  const copiesBySeq = new Map(copies.map((copy) => [copy.seq, copy]));
  if (!timeline.messages.some(({ seq }) => copiesBySeq.has(seq))) return timeline;
  return { ...timeline, messages: timeline.messages.map((message) => copiesBySeq.get(message.seq) ?? message) };
}

/**
 * Updates a message in the timeline from a fetched copy, unless that is older.
 * @param {Timeline} timeline
 * @param {Message} copy
 */
export const refreshMessage = (timeline, copy) =>
  changeMessage(timeline, copy.id, (message) => mergeCopy(message, copy));

/**
 * @param {Timeline} timeline
 * @param {LoggedEvent} event
 * @param {string | undefined} userId
 * @param {TimelineMode} mode
 * @returns {Timeline}
 */
export function reduceTimeline(timeline, event, userId, mode) {
  if (!timeline.loaded) return timeline;
  if (event.type === 'message.new' && event.message.seq > lastSeqOf(timeline)) {
    return addNewest(timeline, event.message, mode);
  }

  const messageId = messageIdOf(event);
  if (!messageId) return timeline;
  return changeMessage(timeline, messageId, (message) => reduceMessage(message, event, userId));
}

/**
 * If the newest message fits on, the timeline has reached the end. If not, there are newer ones to load.
 * @param {Timeline} timeline
 * @param {Message} message
 * @param {TimelineMode} mode
 * @returns {Timeline}
 */
function addNewest(timeline, message, mode) {
  const isNext = message.seq === lastSeqOf(timeline) + 1;
  if (isNext) return appendMessages({ ...timeline, hasNewer: false }, [message], mode);
  return timeline.hasNewer || mode.isViewed ? timeline : { ...timeline, hasNewer: true };
}

/** @param {LoggedEvent} event */
function messageIdOf(event) {
  if ('message' in event) return event.message.id;
  if ('messageId' in event) return event.messageId;
  return undefined;
}

/**
 * @param {Timeline} timeline
 * @param {string} messageId
 * @param {(message: Message) => Message} change
 * @returns {Timeline}
 */
function changeMessage(timeline, messageId, change) {
  const index = timeline.messages.findLastIndex((message) => message.id === messageId);
  if (index < 0) return timeline;

  const messages = [...timeline.messages];
  messages[index] = change(messages[index]);
  return { ...timeline, messages };
}
