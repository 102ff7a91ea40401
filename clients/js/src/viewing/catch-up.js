// Brings a viewer's timeline up to date over REST, because the hub replays nothing to a viewer. The messages stay in
// the store meanwhile, so that the reader keeps their place. Every `id` in this file is a conversation's.

import {
  MAX_OPEN_GROUP_MESSAGES,
  appendMessages,
  firstSeqOf,
  lastSeqOf,
  reachesEnd,
  replaceMessages,
  timelineOf,
} from '../state/reduce-timeline.js';
/** @import { TimelinePages } from '../state/timeline-pages.js' */
/** @import { Timeline } from '../types.js' */

/** A reload of the newest messages asks for this many more than it has, to cover those that it has missed. */
const EXTRA_MESSAGES = 50;

/**
 * Fetches all messages of a timeline again, since any may have been edited or deleted, and adds the new ones.
 * @param {TimelinePages} pages
 * @param {string} id
 */
export async function reloadTimeline(pages, id) {
  for (let isDone = false; !isDone; ) {
    // A page that is on its way may have been read too early, so it is reloaded with the rest.
    await Promise.allSettled(pages.fetchesOf(id));
    const timeline = pages.get(id);
    if (!timeline?.loaded) return;

    const anchor = pages.anchors.get(id);
    const isComplete = followsEnd(pages, id)
      ? await reloadNewest(pages, id, timeline)
      : await fetchAfter(pages, id, firstSeqOf(timeline) - 1);
    // A jump makes the store ignore the pages that were on their way.
    isDone = isComplete && pages.anchors.get(id) === anchor;
  }
}

/**
 * Adds the messages that have come since the timeline's last, and the new text of those that are being streamed.
 * @param {TimelinePages} pages
 * @param {string} id
 */
export async function fetchNewMessages(pages, id) {
  const timeline = pages.get(id);
  if (!timeline || !reachesEnd(timeline)) return;

  const firstStreaming = timeline.messages.find(({ streaming }) => streaming);
  const isComplete = await fetchAfter(pages, id, firstStreaming ? firstStreaming.seq - 1 : lastSeqOf(timeline));
  if (!isComplete) await reloadTimeline(pages, id);
}

/**
 * Returns whether the reader wants the newest messages, even if older ones must go for them.
 * @param {TimelinePages} pages
 * @param {string} id
 */
const followsEnd = (pages, id) => reachesEnd(pages.get(id)) && !pages.scrolledBackIds.has(id);

/**
 * Replaces the timeline with the newest messages. Returns false, and changes nothing, if the reader has turned to older
 * ones meanwhile.
 * @param {TimelinePages} pages
 * @param {string} id
 * @param {Timeline} timeline
 */
async function reloadNewest(pages, id, timeline) {
  const firstSeq = firstSeqOf(timeline);
  const limit = Math.min(timeline.messages.length + EXTRA_MESSAGES, MAX_OPEN_GROUP_MESSAGES);

  let isReplaced = false;
  await pages.fetch(id, pages.anchors.get(id), { limit }, (current, messages) => {
    isReplaced = followsEnd(pages, id) && firstSeqOf(current) >= firstSeq;
    if (!isReplaced) return current;
    const fromFirstShown = messages.filter(({ seq }) => seq >= firstSeq);
    // The user may have sent a message since the page was read.
    return appendMessages(timelineOf(fromFirstShown, false), current.messages, pages.modeOf(id));
  });
  return isReplaced;
}

/**
 * Fetches the messages after `seq` page by page, until the timeline is current or full. Returns false if it is so far
 * behind that it should skip to the newest messages instead.
 * @param {TimelinePages} pages
 * @param {string} id
 * @param {number} seq
 */
async function fetchAfter(pages, id, seq) {
  const anchor = pages.anchors.get(id);
  for (let after = seq; ; ) {
    const page = await pages.fetch(id, anchor, { after, limit: MAX_OPEN_GROUP_MESSAGES }, (current, messages) => {
      const replaced = replaceMessages(current, messages);
      return current.hasNewer ? replaced : appendMessages(replaced, messages, pages.modeOf(id));
    });

    const timeline = pages.get(id);
    if (!page.nextPageToken || !timeline?.loaded || pages.anchors.get(id) !== anchor) return true;
    if (followsEnd(pages, id)) return false;

    after = Math.max(...page.items.map((message) => message.seq));
    if (timeline.hasNewer && after >= lastSeqOf(timeline)) return true;
  }
}
