import { asTidingsError } from '../errors.js';
import { Holds } from './timeline-ref-counts.js';
import { path } from '../net/http.js';
import { extend, lastSeqOf, reduceTimeline, refreshIn } from './reduce.js';
import { SharedCalls } from '../net/shared-calls.js';
import { withEntry } from './store.js';
/** @import { Parts } from '../engine.js' */
/** @import { LoggedEvent, Message, Page, Timeline } from '../types.js' */

/**
 * @typedef {object} View Where a timeline was opened. Its identity tells late answers from wanted ones.
 * @property {number} [around]
 * @property {SharedCalls} calls
 */

/** @type {Timeline} */
const UNLOADED = { messages: [], loaded: false, hasOlder: false, hasNewer: false };

/** Keeps the store's messages, for the conversations that the app has opened. */
export class Timelines {
  #parts;
  #onChange;
  /** @type {Map<string, View>} */
  #views = new Map();
  /** @type {Set<string>} Those that may have missed events. */
  #stale = new Set();
  #holds = new Holds((id) => this.#drop(id));
  /** @type {(() => void) | undefined} */
  #endWait;
  /** @type {Promise<void>} What is read before the first connect must be read again after it. */
  #wait = new Promise((resolve) => (this.#endWait = resolve));
  #impatience;

  /**
   * @param {Parts} parts
   * @param {(conversationId: string) => void} onChange
   */
  constructor(parts, onChange) {
    this.#parts = parts;
    this.#onChange = onChange;
    this.#impatience = setTimeout(() => this.begin(), parts.pacer.timing.timeout / 10);
  }

  /**
   * @param {string} id
   * @param {number} [around] The newest messages, if absent.
   */
  open(id, around) {
    this.#holds.change(id, { opens: 1 });
    return this.#move(id, around);
  }

  /** @param {string} id */
  close(id) {
    this.#holds.change(id, { opens: -1 });
  }

  /**
   * @param {string} id
   * @param {number} [around]
   */
  lease(id, around) {
    let isHeld = true;
    this.#holds.change(id, { leases: 1 });
    const loaded = this.#move(id, around);
    loaded.catch(() => {});
    const release = () => {
      if (isHeld) this.#holds.change(id, { leases: -1 });
      isHeld = false;
    };
    return { loaded, release };
  }

  /**
   * @param {string} id
   * @param {number} [around]
   */
  jump(id, around) {
    this.#holds.change(id, { opens: this.#holds.has(id) ? 0 : 1 });
    return this.#move(id, around);
  }

  /**
   * @param {string} id
   * @param {number} [around]
   */
  async #move(id, around) {
    const [held, old] = [this.#get(id), this.#views.get(id)];
    const isThere =
      around === undefined ? held?.loaded && !held.hasNewer : held?.messages.some(({ seq }) => seq === around);
    // With the same goal, the answers that are on their way stay wanted.
    const view = old && old.around === around ? old : { around, calls: new SharedCalls() };
    this.#views.set(id, view);
    // What is held may be waiting for its reload, which the new view takes over.
    if (isThere && !this.#stale.has(id)) return;
    if (!held) this.#put(id, UNLOADED);
    try {
      await view.calls.run('load', () => this.#load(id, view));
    } catch (error) {
      if (asTidingsError(error).retryable || this.#stale.has(id)) this.#loadLater(id);
      else if (this.#views.get(id) === view && !held?.loaded) this.#drop(id);
      throw error;
    }
  }

  /** @param {string} id */
  #drop(id) {
    this.#stale.delete(id);
    if (this.#views.delete(id)) this.#put(id, undefined);
  }

  /**
   * @param {string} id
   * @param {'before' | 'after'} side
   */
  async loadMore(id, side) {
    const [held, view] = [this.#get(id), this.#views.get(id)];
    if (!held || !view || !(side === 'before' ? held.hasOlder : held.hasNewer)) return;
    const query = side === 'before' ? { before: held.messages[0].seq } : { after: lastSeqOf(held) };
    // A reload then comes back to where the reader is, and not to where they jumped.
    if (view.around !== undefined) view.around = query.before ?? query.after;
    await view.calls.run(JSON.stringify(query), () =>
      this.#fetch(id, view, query, (messages, page) => {
        const extended = extend(this.#get(id) ?? held, messages);
        const isAtEnd = side === 'after' && !page.nextPageToken && lastSeqOf(extended) >= (query.after ?? 0);
        return isAtEnd ? { ...extended, hasNewer: false } : extended;
      }),
    );
  }

  /** Lets loads go ahead, once the first attempt to connect has ended either way, or proves slow. */
  begin() {
    clearTimeout(this.#impatience);
    this.#endWait?.();
    this.#endWait = undefined;
  }

  reload() {
    if (this.#endWait) return;
    for (const id of [...this.#views.keys()]) {
      this.#restart(id);
      this.#put(id, UNLOADED);
    }
  }

  /** @param {LoggedEvent} event */
  apply(event) {
    const id = event.conversationId;
    const held = id && this.#get(id);
    if (event.type === 'conversation.added' && !held && this.#holds.has(event.conversationId)) {
      // A view that stayed open while the user was no member.
      this.#put(event.conversationId, UNLOADED);
      this.#restart(event.conversationId);
    }
    if (!held) return;
    if (event.type === 'conversation.removed') this.#drop(id);
    else if (event.type === 'conversation.added') this.#restart(id);
    else this.#put(id, reduceTimeline(held, event, this.#parts.store.userId));
  }

  /**
   * Makes a call that answers with a message, and shows that without waiting for its event.
   * @param {string} method
   * @param {string} route
   * @param {object} [json]
   * @returns {Promise<Message>}
   */
  call(method, route, json) {
    const { journal, http } = this.#parts;
    const call = () => http.request(method, route, { json });
    return journal.during(call, (/** @type {Message} */ message, meanwhile) => {
      const id = message.conversationId;
      const held = this.#get(id);
      if (!held?.loaded) return;
      const isNext = !held.hasNewer && message.seq === lastSeqOf(held) + 1;
      this.#catchUp(id, isNext ? extend(held, [message]) : refreshIn(held, message), isNext ? meanwhile : []);
    });
  }

  /** @param {string} id */
  #restart(id) {
    this.#stale.add(id);
    const held = this.#get(id);
    // A jump keeps its goal, unless the timeline has reached the live end since.
    const around = held?.loaded && !held.hasNewer ? undefined : this.#views.get(id)?.around;
    this.#views.set(id, { around, calls: new SharedCalls() });
    this.#loadLater(id);
  }

  /** @param {string} id */
  #loadLater(id) {
    this.#parts.fetches.add(`timeline ${id}`, async () => {
      const view = this.#views.get(id);
      if (!view) return;
      await view.calls
        .run('load', () => this.#load(id, view))
        .catch((error) => {
          if (error.code !== 'NOT_FOUND') throw error;
          if (this.#views.get(id) === view) this.#drop(id);
        });
    });
  }

  /**
   * @param {string} id
   * @param {View} view
   */
  async #load(id, view) {
    if (this.#endWait) await this.#wait;
    const { store, http } = this.#parts;
    const { around } = view;
    // A page around a message does not say whether it reaches the end. Later messages show up as a gap.
    const lastSeq = async () =>
      (store.conversation(id) ?? (await http.request('GET', path`/conversations/${id}`))).lastSeq;
    const known = around === undefined ? 0 : await lastSeq();
    await this.#fetch(id, view, { around }, (messages) => {
      this.#stale.delete(id);
      const end = around === undefined ? 0 : Math.max(known, store.conversation(id)?.lastSeq ?? 0);
      return { messages, loaded: true, hasOlder: messages[0]?.seq > 1, hasNewer: (messages.at(-1)?.seq ?? 0) < end };
    });
  }

  /**
   * @param {string} id
   * @param {View} view
   * @param {Record<string, number | undefined>} query
   * @param {(oldestFirst: Message[], page: Page<Message>) => Timeline} place
   */
  #fetch(id, view, query, place) {
    const { journal, http } = this.#parts;
    const call = () => http.request('GET', path`/conversations/${id}/messages`, { query });
    return journal.during(call, (/** @type {Page<Message>} */ page, meanwhile) => {
      if (this.#views.get(id) !== view) return;
      this.#catchUp(
        id,
        place(
          [...page.items].sort((a, b) => a.seq - b.seq),
          page,
        ),
        meanwhile,
      );
      this.#parts.profiles.want(page.items.map(({ senderId }) => senderId));
    });
  }

  /**
   * @param {string} id
   * @param {Timeline} timeline
   * @param {LoggedEvent[]} meanwhile
   */
  #catchUp(id, timeline, meanwhile) {
    const { userId } = this.#parts.store;
    const events = meanwhile.filter((event) => event.conversationId === id);
    this.#put(
      id,
      events.reduce((held, event) => reduceTimeline(held, event, userId), timeline),
    );
  }

  /** @param {string} id */
  #get(id) {
    return this.#parts.store.snapshot.timelines.get(id);
  }

  /**
   * @param {string} id
   * @param {Timeline | undefined} timeline
   */
  #put(id, timeline) {
    const { store } = this.#parts;
    if (timeline === this.#get(id)) return;
    store.set({ timelines: withEntry(store.snapshot.timelines, id, timeline) });
    this.#onChange(id);
  }
}
