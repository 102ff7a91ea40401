import { Engine } from './engine.js';
import { closedError } from './errors.js';
import { path } from './net/http.js';
import { newClientId } from './ids.js';
import { EMPTY } from './state/store.js';
import { TextStream } from './sending/text-stream.js';
import { disableWebPush, enableWebPush } from './net/web-push.js';
/** @import * as T from './types.js' */

/** An upload times out if it is slower than this. */
const UPLOAD_BYTES_PER_MS = 10;

/** One user's connection to a hub. It connects as soon as it is made. */
export class TidingsClient {
  /** @type {Engine} */
  #engine;

  /** @param {T.Options} options */
  constructor(options) {
    this.#engine = new Engine(options);
  }

  /** @type {() => T.Snapshot} */
  getSnapshot = () => this.#engine.store.snapshot;

  /** @type {() => T.Snapshot} Always empty, so that a server and the browser render the same at first. */
  getServerSnapshot = () => EMPTY;

  /** @type {(listener: (snapshot: T.Snapshot) => void) => () => void} */
  subscribe = (listener) => this.#engine.store.listeners.add(listener);

  /**
   * Hears each logged event once, in order, after the store has it.
   * @param {(event: T.LoggedEvent) => void} listener
   */
  onEvent(listener) {
    return this.#engine.events.add(listener);
  }

  /**
   * Resolves once the inbox is loaded, and rejects if the client closes first.
   * @returns {Promise<void>}
   */
  ready() {
    return new Promise((resolve, reject) => {
      const check = () => {
        const { loaded, connection } = this.getSnapshot();
        if (connection.state === 'closed') reject(connection.error ?? closedError());
        else if (loaded) resolve();
        else return;
        unsubscribe();
      };
      const unsubscribe = this.subscribe(check);
      check();
    });
  }

  /** Stops all traffic. Sends wait, and other calls fail with `OFFLINE`. */
  goOffline() {
    this.#engine.setOffline(true);
  }

  goOnline() {
    this.#engine.setOffline(false);
  }

  /** Checks the link now, and ends any wait to reconnect. In a browser the client does this by itself. */
  wake() {
    this.#engine.wake();
  }

  /** @param {T.TransportChoice} transport */
  setTransport(transport) {
    this.#engine.connection.setTransport(transport);
  }

  /** Ends the client for good. */
  close() {
    this.#engine.close(null);
  }

  /** Ends the client, empties its store, and removes the user's unsent messages from `storage`. */
  signOut() {
    return this.#engine.signOut();
  }

  loadMoreConversations() {
    return this.#engine.inbox.loadMore();
  }

  /** @param {T.ConversationFilter & T.Paging} [filter] */
  listConversations({ metadata = {}, ...query } = {}) {
    const keys = Object.entries(metadata).map(([key, value]) => [`metadata.${key}`, value]);
    return this.#engine.inbox.list({ ...query, ...Object.fromEntries(keys) });
  }

  /** @param {string} id */
  async getConversation(id) {
    return this.#engine.inbox.fetch(id);
  }

  /** @param {T.NewConversation} conversation */
  createConversation(conversation) {
    return this.#engine.inbox.call('POST', '/conversations', { clientId: newClientId(), ...conversation });
  }

  /**
   * @param {string} id
   * @param {{title?: string | null, metadata?: T.Metadata | null, status?: 'active' | 'closed', posting?: T.Posting,
   *   slowModeSeconds?: number}} patch
   */
  async updateConversation(id, patch) {
    return this.#engine.inbox.call('PATCH', path`/conversations/${id}`, patch);
  }

  /**
   * Pins, archives, deletes, mutes or tags a conversation for this user alone.
   * @param {string} id
   * @param {{state?: T.InboxState, pinned?: boolean, muted?: boolean, tags?: string[] | null, notify?: T.Notify}} patch
   */
  async updateMe(id, patch) {
    return this.#engine.inbox.call('PATCH', path`/conversations/${id}/me`, patch);
  }

  /**
   * @param {string} id
   * @param {number} [seq]
   * @returns {Promise<T.ReadResult>}
   */
  async markRead(id, seq) {
    return this.#call('POST', path`/conversations/${id}/read`, { seq });
  }

  /**
   * @param {string} id
   * @param {number} seq The first message to be unread again.
   * @returns {Promise<T.ReadResult>}
   */
  async markUnread(id, seq) {
    return this.#call('POST', path`/conversations/${id}/unread`, { seq });
  }

  /**
   * @param {string} id
   * @param {T.Paging} [paging]
   * @returns {Promise<T.Page<T.Member>>}
   */
  async listMembers(id, paging) {
    const { journal, profiles } = this.#engine;
    const call = () => this.#get(path`/conversations/${id}/members`, paging);
    return journal.during(call, (/** @type {T.Page<T.Member>} */ { items }, meanwhile) => {
      const users = items.map(({ user }) => user);
      profiles.note(users, meanwhile);
    });
  }

  /**
   * @param {string} id
   * @param {string[]} memberIds
   * @returns {Promise<T.Conversation>}
   */
  async addMembers(id, memberIds) {
    return this.#engine.inbox.call('POST', path`/conversations/${id}/members`, { memberIds });
  }

  /**
   * @param {string} id
   * @param {string} userId
   * @param {T.Role} role
   * @returns {Promise<T.Member>}
   */
  async setRole(id, userId, role) {
    return this.#call('PATCH', path`/conversations/${id}/members/${userId}`, { role });
  }

  /**
   * @param {string} id
   * @param {string} userId
   * @returns {Promise<void>}
   */
  async removeMember(id, userId) {
    return this.#call('DELETE', path`/conversations/${id}/members/${userId}`);
  }

  /**
   * @param {string} id
   * @returns {Promise<void>}
   */
  async leave(id) {
    return this.removeMember(id, this.#engine.store.userId ?? (await this.#get('/me')).id);
  }

  /**
   * @param {string} id
   * @param {string} userId
   * @param {Date | string | null} until Null ends the silence.
   * @returns {Promise<T.Member>}
   */
  async silence(id, userId, until) {
    return this.#call('PATCH', path`/conversations/${id}/members/${userId}`, { silencedUntil: until });
  }

  /**
   * @param {T.Paging & {q?: string}} [query]
   * @returns {Promise<T.Page<T.PublicConversation>>}
   */
  async publicConversations(query) {
    return this.#get('/public-conversations', query);
  }

  /** @param {string} id A public group's. */
  async join(id) {
    return this.#engine.inbox.call('POST', path`/conversations/${id}/join`);
  }

  /**
   * Fetches profiles, and adds them to `users`. Those that the user may not see are left out.
   * @param {readonly string[]} userIds
   */
  getUsers(userIds) {
    return this.#engine.profiles.fetch(userIds);
  }

  /**
   * Puts a conversation's messages into `timelines`, and keeps them current until each opening is closed.
   * @param {string} id
   * @param {{around?: number}} [place] A `seq`. The newest messages, if absent.
   */
  openTimeline(id, place) {
    return this.#engine.timelines.open(id, place?.around);
  }

  /**
   * Opens a timeline until `release` is called, however many others are opened or closed.
   * @param {string} id
   * @param {{around?: number}} [place]
   * @returns {{loaded: Promise<void>, release: () => void}}
   */
  holdTimeline(id, place) {
    return this.#engine.timelines.lease(id, place?.around);
  }

  /**
   * Moves the timeline to the messages around one, and opens it unless it is open.
   * @param {string} id
   * @param {number} seq
   */
  jumpTo(id, seq) {
    return this.#engine.timelines.jump(id, seq);
  }

  /** @param {string} id */
  jumpToLatest(id) {
    return this.#engine.timelines.jump(id);
  }

  /** @param {string} id */
  loadOlder(id) {
    return this.#engine.timelines.loadMore(id, 'before');
  }

  /** @param {string} id */
  loadNewer(id) {
    return this.#engine.timelines.loadMore(id, 'after');
  }

  /** @param {string} id */
  closeTimeline(id) {
    this.#engine.timelines.close(id);
  }

  /**
   * Shows the message in `pending` at once, and resolves when the hub has stored it.
   * @param {string} id
   * @param {string | T.Draft} draft
   */
  send(id, draft) {
    return this.#engine.outbox.send(id, typeof draft === 'string' ? { body: draft } : draft);
  }

  /** @param {string} clientId */
  retrySend(clientId) {
    return this.#engine.outbox.retry(clientId);
  }

  /**
   * An attempt that is under way may still arrive.
   * @param {string} clientId
   */
  discardSend(clientId) {
    this.#engine.outbox.discard(clientId);
  }

  /**
   * Starts a message whose text follows in pieces.
   * @param {string} id
   * @param {T.Draft} [draft]
   */
  async stream(id, draft) {
    const message = await this.send(id, { ...draft, streaming: true });
    const route = path`/messages/${message.id}/append`;
    const { appendFrames, pacer } = this.#engine;
    return new TextStream(message, (piece) => pacer.persist(() => this.#call('POST', route, piece)), appendFrames);
  }

  /**
   * @param {string} id
   * @param {Blob & {name?: string}} file
   * @param {{name?: string, signal?: AbortSignal}} [options]
   * @returns {Promise<T.Upload>}
   */
  async upload(id, file, { name = file.name, signal } = {}) {
    const call = { query: { name }, file, signal, patience: file.size / UPLOAD_BYTES_PER_MS };
    return this.#engine.http.request('POST', path`/conversations/${id}/attachments`, call);
  }

  /**
   * @param {string} id
   * @param {T.Paging & {before?: number, after?: number, around?: number}} [query]
   * @returns {Promise<T.Page<T.Message>>}
   */
  async listMessages(id, query) {
    return this.#getAuthored(path`/conversations/${id}/messages`, query);
  }

  /**
   * Also renews its attachments' links in the timeline.
   * @param {string} messageId
   * @returns {Promise<T.Message>}
   */
  async getMessage(messageId) {
    return this.#engine.timelines.call('GET', path`/messages/${messageId}`);
  }

  /**
   * @param {string} messageId
   * @param {string | {body?: string, metadata?: T.Metadata | null, mentions?: string[] | null}} patch
   */
  async editMessage(messageId, patch) {
    const json = typeof patch === 'string' ? { body: patch } : patch;
    return this.#engine.timelines.call('PATCH', path`/messages/${messageId}`, json);
  }

  /**
   * @param {string} messageId
   * @returns {Promise<void>}
   */
  async deleteMessage(messageId) {
    return this.#call('DELETE', path`/messages/${messageId}`);
  }

  /**
   * Ends a streamed message with its text so far.
   * @param {string} messageId
   */
  async stop(messageId) {
    return this.#engine.timelines.call('POST', path`/messages/${messageId}/stop`);
  }

  /**
   * @param {string} messageId
   * @returns {Promise<void>}
   */
  async pin(messageId) {
    return this.#call('PUT', path`/messages/${messageId}/pin`);
  }

  /**
   * @param {string} messageId
   * @returns {Promise<void>}
   */
  async unpin(messageId) {
    return this.#call('DELETE', path`/messages/${messageId}/pin`);
  }

  /**
   * @param {string} id
   * @param {T.Paging} [paging]
   * @returns {Promise<T.Page<T.Message>>}
   */
  async pins(id, paging) {
    return this.#getAuthored(path`/conversations/${id}/pins`, paging);
  }

  /**
   * @param {T.NewReport} report
   * @returns {Promise<T.Report>}
   */
  async report(report) {
    return this.#call('POST', '/reports', report);
  }

  /**
   * @param {string} messageId
   * @param {T.Paging} [paging]
   * @returns {Promise<T.Page<T.Message>>}
   */
  async listReplies(messageId, paging) {
    return this.#getAuthored(path`/messages/${messageId}/replies`, paging);
  }

  /**
   * @param {string} messageId
   * @param {string} emoji
   * @returns {Promise<void>}
   */
  async addReaction(messageId, emoji) {
    return this.#call('PUT', path`/messages/${messageId}/reactions/${emoji}`);
  }

  /**
   * @param {string} messageId
   * @param {string} emoji
   * @returns {Promise<void>}
   */
  async removeReaction(messageId, emoji) {
    return this.#call('DELETE', path`/messages/${messageId}/reactions/${emoji}`);
  }

  /**
   * @param {string} messageId
   * @param {T.Paging & {emoji?: string}} [query]
   * @returns {Promise<T.Page<T.Reaction>>}
   */
  async listReactions(messageId, query) {
    return this.#getAuthored(path`/messages/${messageId}/reactions`, query);
  }

  /**
   * @param {string} q
   * @param {T.Paging & {conversationId?: string, senderId?: string}} [query]
   * @returns {Promise<T.Page<T.Message>>}
   */
  async search(q, query) {
    return this.#getAuthored('/search', { ...query, q });
  }

  /**
   * @param {string} userId
   * @returns {Promise<void>}
   */
  async block(userId) {
    return this.#call('PUT', path`/blocks/${userId}`);
  }

  /**
   * @param {string} userId
   * @returns {Promise<void>}
   */
  async unblock(userId) {
    return this.#call('DELETE', path`/blocks/${userId}`);
  }

  /**
   * @param {string} name
   * @returns {Promise<T.Project>}
   */
  async createProject(name) {
    return this.#call('POST', '/projects', { name });
  }

  /**
   * @param {T.Paging} [paging]
   * @returns {Promise<T.Page<T.Project>>}
   */
  async listProjects(paging) {
    return this.#get('/projects', paging);
  }

  /**
   * @param {T.NewDevice} device
   * @returns {Promise<T.Device>}
   */
  async registerDevice(device) {
    return this.#call('PUT', '/devices', device);
  }

  /**
   * @param {string} deviceId
   * @returns {Promise<void>}
   */
  async removeDevice(deviceId) {
    return this.#call('DELETE', path`/devices/${deviceId}`);
  }

  /**
   * @param {T.Paging} [paging]
   * @returns {Promise<T.Page<T.Device>>}
   */
  async devices(paging) {
    return this.#get('/devices', paging);
  }

  /**
   * Asks for permission, subscribes this browser and registers it. Call it from a click.
   * @param {T.WebPushOptions} options
   */
  enableWebPush(options) {
    return enableWebPush(this.#engine.http, options);
  }

  /**
   * Removes this browser's device, and unsubscribes it. Call it before `signOut`.
   * @param {T.WebPushOptions} options
   */
  disableWebPush(options) {
    return disableWebPush(this.#engine.http, options);
  }

  /**
   * Call it on every keystroke.
   * @param {string} id
   */
  typing(id) {
    this.#engine.activity.type(id);
  }

  /** @param {readonly string[]} userIds Up to 200, in place of the last ones. */
  watchPresence(userIds) {
    this.#engine.activity.watch(userIds);
  }

  /**
   * @param {string} route
   * @param {Record<string, unknown>} [query]
   */
  #get(route, query) {
    return this.#engine.http.request('GET', route, { query });
  }

  /**
   * Gets a page of messages or reactions, and sees to it that `users` will have their authors.
   * @param {string} route
   * @param {Record<string, unknown>} [query]
   */
  async #getAuthored(route, query) {
    const page = await this.#get(route, query);
    this.#engine.profiles.want(page.items.map((/** @type {T.Message & T.Reaction} */ it) => it.senderId ?? it.userId));
    return page;
  }

  /**
   * @param {string} method
   * @param {string} route
   * @param {object} [json]
   */
  #call(method, route, json) {
    return this.#engine.http.request(method, route, { json });
  }
}
