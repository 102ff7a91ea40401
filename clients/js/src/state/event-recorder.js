// Keeps a slow REST answer from undoing newer events. The hub reads an answer at some moment after the call began, and
// events may overtake it on the way. So the events that arrive during a call are recorded, and the caller applies them
// to the answer, which is then never behind the store.

/** @import { LoggedEvent } from '../types.js' */

/** Records the events that arrive while calls are under way. */
export class EventRecorder {
  /** @type {Set<LoggedEvent[]>} Holds one list of events for each call that is under way. */
  #recordings = new Set();

  /** @param {LoggedEvent} event */
  record(event) {
    for (const recording of this.#recordings) recording.push(event);
  }

  /** Drops the current recordings. Call it when events have been missed, since no answer under way can catch up. */
  discardRecordings() {
    this.#recordings.clear();
  }

  /**
   * Makes a call, passes its answer and the events that arrived meanwhile to `storeAnswer`, and returns the answer.
   * @template T
   * @param {() => Promise<T>} call
   * @param {(answer: T, eventsMeanwhile: LoggedEvent[]) => void} storeAnswer It is skipped if the recording was
   *   discarded.
   * @returns {Promise<T>}
   */
  async recordDuring(call, storeAnswer) {
    /** @type {LoggedEvent[]} */
    const recording = [];
    this.#recordings.add(recording);
    try {
      const answer = await call();
      if (this.#recordings.has(recording)) storeAnswer(answer, recording);
      return answer;
    } finally {
      this.#recordings.delete(recording);
    }
  }
}
