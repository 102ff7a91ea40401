// The public class of the JavaScript client. Its methods are thin: each makes a REST call, or hands over to a part of
// the `Engine`, which keeps the connection and the store. An app renders the store's snapshots, which the hub's events
// keep current. A `seq` is a message's number in its conversation, and a timeline is a loaded run of messages.

import { Engine } from './engine.js';
import { closedError } from './errors.js';
import { path } from './net/http.js';
import { newClientId } from './ids.js';
import { EMPTY_SNAPSHOT } from './state/store.js';
import { TextStream } from './sending/text-stream.js';
import { disableWebPush, enableWebPush } from './net/web-push.js';
/** @import * as T from './types.js' */

/** An upload times out if it is slower than this. */
const MIN_UPLOAD_BYTES_PER_MS = 10;

/** One user's connection to a hub. It connects as soon as it is made. */
export class TidingsClient {
  /** @type {Engine} */
  #engine;

  /** @param {T.Options} options */
  constructor(options) {
    this.#engine = new Engine(options);
  }

  // The store and the connection

  /** @type {() => T.Snapshot} */
  getSnapshot = () => this.#engine.store.snapshot;

  /** @type {() => T.Snapshot} It is always empty, so that a server and the browser render the same at first. */
  getServerSnapshot = () => EMPTY_SNAPSHOT;

  /** @type {(listener: (snapshot: T.Snapshot) => void) => () => void} */
  subscribe = (listener) => this.#engine.store.listeners.add(listener);

  /**
   * Calls the listener with each of the hub's events once, in order, after the store has applied it. Returns the
   * function that removes the listener.
   * @param {(event: T.LoggedEvent) => void} listener
   */
  onEvent(listener) {
    return this.#engine.eventListeners.add(listener);
  }

  /**
   * Resolves once the inbox is loaded, and rejects if the client closes first.
   * @returns {Promise<void>}
   */
  ready() {
    return new Promise((resolve, reject) => {
      const check = () => {
        const { loaded, connection } = this.getSnapshot();
        const isClosed = connection.state === 'closed';
        if (!isClosed && !loaded) return;

        unsubscribe();
        if (isClosed) reject(connection.error ?? closedError());
        else resolve();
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

  // Conversations

  loadMoreConversations() {
    return this.#engine.inbox.loadMore();
  }

  /**
   * Fetches a page of conversations, and adds them to the store.
   * @param {T.ConversationFilter & T.Paging} [filter]
   */
  listConversations({ metadata = {}, ...query } = {}) {
    const metadataParams = Object.entries(metadata).map(([key, value]) => [`metadata.${key}`, value]);
    return this.#engine.inbox.list({ ...query, ...Object.fromEntries(metadataParams) });
  }

  /** @param {string} conversationId */
  async getConversation(conversationId) {
    return this.#engine.inbox.fetch(conversationId);
  }

  /** @param {T.NewConversation} conversation */
  createConversation(conversation) {
    const json = { clientId: newClientId(), ...conversation };
    return this.#engine.inbox.requestAndStore('POST', '/conversations', json);
  }

  /**
   * @param {string} conversationId
   * @param {{title?: string | null, metadata?: T.Metadata | null, status?: 'active' | 'closed', posting?: T.Posting,
   *   slowModeSeconds?: number}} patch
   */
  async updateConversation(conversationId, patch) {
    return this.#engine.inbox.requestAndStore('PATCH', path`/conversations/${conversationId}`, patch);
  }

  /**
   * Pins, archives, deletes, mutes or tags a conversation for this user alone.
   * @param {string} conversationId
   * @param {{state?: T.InboxState, pinned?: boolean, muted?: boolean, tags?: string[] | null, notify?: T.Notify}} patch
   */
  async updateMe(conversationId, patch) {
    return this.#engine.inbox.requestAndStore('PATCH', path`/conversations/${conversationId}/me`, patch);
  }

  /**
   * @param {string} conversationId
   * @param {number} [seq] The last message that is read. By default it is the newest.
   * @param {{keepalive?: boolean}} [options] `keepalive` lets the call finish although the client or the page closes.
   * @returns {Promise<T.ReadResult>}
   */
  async markRead(conversationId, seq, { keepalive } = {}) {
    const route = path`/conversations/${conversationId}/read`;
    return this.#engine.http.request('POST', route, { json: { seq }, keepalive });
  }

  /**
   * @param {string} conversationId
   * @param {number} seq The first message to be unread again.
   * @returns {Promise<T.ReadResult>}
   */
  async markUnread(conversationId, seq) {
    return this.#request('POST', path`/conversations/${conversationId}/unread`, { seq });
  }

  // Members and users

  /**
   * @param {string} conversationId
   * @param {T.Paging} [paging]
   * @returns {Promise<T.Page<T.Member>>}
   */
  async listMembers(conversationId, paging) {
    const { recorder, profiles } = this.#engine;
    const call = () => this.#get(path`/conversations/${conversationId}/members`, paging);
    return recorder.recordDuring(call, (/** @type {T.Page<T.Member>} */ { items }, eventsMeanwhile) => {
      const users = items.map(({ user }) => user);
      profiles.update(users, eventsMeanwhile);
    });
  }

  /**
   * @param {string} conversationId
   * @param {string[]} memberIds
   * @returns {Promise<T.Conversation>}
   */
  async addMembers(conversationId, memberIds) {
    return this.#engine.inbox.requestAndStore('POST', path`/conversations/${conversationId}/members`, { memberIds });
  }

  /**
   * @param {string} conversationId
   * @param {string} userId
   * @param {T.Role} role
   * @returns {Promise<T.Member>}
   */
  async setRole(conversationId, userId, role) {
    return this.#request('PATCH', path`/conversations/${conversationId}/members/${userId}`, { role });
  }

  /**
   * @param {string} conversationId
   * @param {string} userId
   * @returns {Promise<void>}
   */
  async removeMember(conversationId, userId) {
    return this.#request('DELETE', path`/conversations/${conversationId}/members/${userId}`);
  }

  /**
   * @param {string} conversationId
   * @returns {Promise<void>}
   */
  async leave(conversationId) {
    // The store does not know the user until the client has connected.
    const userId = this.#engine.store.userId ?? (await this.#get('/me')).id;
    return this.removeMember(conversationId, userId);
  }

  /**
   * Keeps a member or a viewer from posting for a time.
   * @param {string} conversationId
   * @param {string} userId
   * @param {Date | string | null} until Null ends the silence.
   * @returns {Promise<T.Member>}
   */
  async silence(conversationId, userId, until) {
    return this.#request('PATCH', path`/conversations/${conversationId}/members/${userId}`, { silencedUntil: until });
  }

  /**
   * @param {T.Paging & {q?: string}} [query]
   * @returns {Promise<T.Page<T.PublicConversation>>}
   */
  async publicConversations(query) {
    return this.#get('/public-conversations', query);
  }

  /**
   * Joins a public or an open group.
   * @param {string} conversationId
   */
  async join(conversationId) {
    return this.#engine.inbox.requestAndStore('POST', path`/conversations/${conversationId}/join`);
  }

  /**
   * Fetches profiles, and adds them to `users`. Those that the user may not see are left out.
   * @param {readonly string[]} userIds
   */
  getUsers(userIds) {
    return this.#engine.profiles.fetch(userIds);
  }

  // Timelines

  /**
   * Puts a conversation's messages into `timelines`, and keeps them current until each opening is closed. In an
   * open group that the user has not joined, it makes them a viewer.
   * @param {string} conversationId
   * @param {{around?: number}} [place] `around` is the `seq` to open at. By default the newest messages are loaded.
   */
  openTimeline(conversationId, place) {
    return this.#engine.timelines.open(conversationId, place?.around);
  }

  /**
   * Opens a timeline until `release` is called, however many others are opened or closed.
   * @param {string} conversationId
   * @param {{around?: number}} [place]
   * @returns {{loaded: Promise<void>, release: () => void}}
   */
  holdTimeline(conversationId, place) {
    return this.#engine.timelines.hold(conversationId, place?.around);
  }

  /**
   * Moves the timeline to the messages around `seq`, and opens it unless it is open.
   * @param {string} conversationId
   * @param {number} seq
   */
  jumpTo(conversationId, seq) {
    return this.#engine.timelines.jump(conversationId, seq);
  }

  /** @param {string} conversationId */
  jumpToLatest(conversationId) {
    return this.#engine.timelines.jump(conversationId);
  }

  /** @param {string} conversationId */
  loadOlder(conversationId) {
    return this.#engine.timelines.loadMore(conversationId, 'before');
  }

  /** @param {string} conversationId */
  loadNewer(conversationId) {
    return this.#engine.timelines.loadMore(conversationId, 'after');
  }

  /**
   * Says whether the reader has scrolled away from the newest message. While they have, new messages push no old ones
   * out of a full timeline: it gets `hasNewer` instead.
   * @param {string} conversationId
   * @param {boolean} isScrolledBack
   */
  setScrolledBack(conversationId, isScrolledBack) {
    this.#engine.timelines.setScrolledBack(conversationId, isScrolledBack);
  }

  /** @param {string} conversationId */
  closeTimeline(conversationId) {
    this.#engine.timelines.close(conversationId);
  }

  // Sending

  /**
   * Shows the message in `pending` at once, and resolves when the hub has stored it.
   * @param {string} conversationId
   * @param {string | T.Draft} draft
   */
  send(conversationId, draft) {
    return this.#engine.outbox.send(conversationId, typeof draft === 'string' ? { body: draft } : draft);
  }

  /** @param {string} clientId */
  retrySend(clientId) {
    return this.#engine.outbox.retry(clientId);
  }

  /**
   * Removes a message from `pending`. An attempt to send it that is under way may still arrive.
   * @param {string} clientId
   */
  discardSend(clientId) {
    this.#engine.outbox.discard(clientId);
  }

  /**
   * Starts a message whose text follows in pieces.
   * @param {string} conversationId
   * @param {T.Draft} [draft]
   */
  async stream(conversationId, draft) {
    const message = await this.send(conversationId, { ...draft, streaming: true });
    const route = path`/messages/${message.id}/append`;
    const { appendFrames, scheduler } = this.#engine;
    const postPiece = (/** @type {object} */ piece) => scheduler.retry(() => this.#request('POST', route, piece));
    return new TextStream(message, postPiece, appendFrames);
  }

  /**
   * Uploads a file, and returns the entry for a draft's `attachments`.
   * @param {string} conversationId
   * @param {Blob & {name?: string}} file
   * @param {{name?: string, signal?: AbortSignal}} [options]
   * @returns {Promise<T.Upload>}
   */
  async upload(conversationId, file, { name = file.name, signal } = {}) {
    const options = { query: { name }, file, signal, extraTimeoutMs: file.size / MIN_UPLOAD_BYTES_PER_MS };
    return this.#engine.http.request('POST', path`/conversations/${conversationId}/attachments`, options);
  }

  // Messages

  /**
   * Fetches a page of messages, without putting them into a timeline.
   * @param {string} conversationId
   * @param {T.Paging & {before?: number, after?: number, around?: number}} [query]
   * @returns {Promise<T.Page<T.Message>>}
   */
  async listMessages(conversationId, query) {
    return this.#getWithAuthors(path`/conversations/${conversationId}/messages`, query);
  }

  /**
   * Fetches a message. This also renews the links of its attachments in the timeline.
   * @param {string} messageId
   * @returns {Promise<T.Message>}
   */
  async getMessage(messageId) {
    return this.#engine.timelines.requestAndStore('GET', path`/messages/${messageId}`);
  }

  /**
   * @param {string} messageId
   * @param {string | {body?: string, metadata?: T.Metadata | null, mentions?: string[] | null}} patch
   */
  async editMessage(messageId, patch) {
    const json = typeof patch === 'string' ? { body: patch } : patch;
    const message = await this.#engine.timelines.requestAndStore('PATCH', path`/messages/${messageId}`, json);
    this.#engine.viewing.reloadAfterChangeOf(messageId);
    return message;
  }

  /**
   * @param {string} messageId
   * @returns {Promise<void>}
   */
  async deleteMessage(messageId) {
    return this.#changeMessage(messageId, 'DELETE', path`/messages/${messageId}`);
  }

  /**
   * Ends a streamed message with its text so far.
   * @param {string} messageId
   */
  async stop(messageId) {
    return this.#engine.timelines.requestAndStore('POST', path`/messages/${messageId}/stop`);
  }

  /**
   * @param {string} messageId
   * @returns {Promise<void>}
   */
  async pin(messageId) {
    return this.#request('PUT', path`/messages/${messageId}/pin`);
  }

  /**
   * @param {string} messageId
   * @returns {Promise<void>}
   */
  async unpin(messageId) {
    return this.#request('DELETE', path`/messages/${messageId}/pin`);
  }

  /**
   * @param {string} conversationId
   * @param {T.Paging} [paging]
   * @returns {Promise<T.Page<T.Message>>}
   */
  async pins(conversationId, paging) {
    return this.#getWithAuthors(path`/conversations/${conversationId}/pins`, paging);
  }

  /**
   * @param {T.NewReport} report
   * @returns {Promise<T.Report>}
   */
  async report(report) {
    return this.#request('POST', '/reports', report);
  }

  /**
   * @param {string} messageId
   * @param {T.Paging} [paging]
   * @returns {Promise<T.Page<T.Message>>}
   */
  async listReplies(messageId, paging) {
    return this.#getWithAuthors(path`/messages/${messageId}/replies`, paging);
  }

  /**
   * @param {string} messageId
   * @param {string} emoji
   * @returns {Promise<void>}
   */
  async addReaction(messageId, emoji) {
    return this.#changeMessage(messageId, 'PUT', path`/messages/${messageId}/reactions/${emoji}`);
  }

  /**
   * @param {string} messageId
   * @param {string} emoji
   * @returns {Promise<void>}
   */
  async removeReaction(messageId, emoji) {
    return this.#changeMessage(messageId, 'DELETE', path`/messages/${messageId}/reactions/${emoji}`);
  }

  /**
   * @param {string} messageId
   * @param {T.Paging & {emoji?: string}} [query]
   * @returns {Promise<T.Page<T.Reaction>>}
   */
  async listReactions(messageId, query) {
    return this.#getWithAuthors(path`/messages/${messageId}/reactions`, query);
  }

  /**
   * @param {string} q
   * @param {T.Paging & {conversationId?: string, senderId?: string}} [query]
   * @returns {Promise<T.Page<T.Message>>}
   */
  async search(q, query) {
    return this.#getWithAuthors('/search', { ...query, q });
  }

  // Blocks and projects

  /**
   * @param {string} userId
   * @returns {Promise<void>}
   */
  async block(userId) {
    return this.#request('PUT', path`/blocks/${userId}`);
  }

  /**
   * @param {string} userId
   * @returns {Promise<void>}
   */
  async unblock(userId) {
    return this.#request('DELETE', path`/blocks/${userId}`);
  }

  /**
   * @param {string} name
   * @returns {Promise<T.Project>}
   */
  async createProject(name) {
    return this.#request('POST', '/projects', { name });
  }

  /**
   * @param {T.Paging} [paging]
   * @returns {Promise<T.Page<T.Project>>}
   */
  async listProjects(paging) {
    return this.#get('/projects', paging);
  }

  // Push notifications

  /**
   * @param {T.NewDevice} device
   * @returns {Promise<T.Device>}
   */
  async registerDevice(device) {
    return this.#request('PUT', '/devices', device);
  }

  /**
   * @param {string} deviceId
   * @returns {Promise<void>}
   */
  async removeDevice(deviceId) {
    return this.#request('DELETE', path`/devices/${deviceId}`);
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

  // Typing and presence

  /**
   * Shows the other members that the user is typing. Call it on every keystroke: the client limits the rate.
   * @param {string} conversationId
   */
  typing(conversationId) {
    this.#engine.activity.sendTyping(conversationId);
  }

  /**
   * Keeps `presence` current for up to 200 users, who take the place of those watched before.
   * @param {readonly string[]} userIds
   */
  watchPresence(userIds) {
    this.#engine.activity.watch(userIds);
  }

  // REST helpers

  /**
   * @param {string} route
   * @param {Record<string, unknown>} [query]
   */
  #get(route, query) {
    return this.#engine.http.request('GET', route, { query });
  }

  /**
   * Gets a page of messages or reactions, and fetches in the background those of their authors that `users` lacks.
   * @param {string} route
   * @param {Record<string, unknown>} [query]
   */
  async #getWithAuthors(route, query) {
    const page = await this.#get(route, query);
    const authorIds = page.items.map((/** @type {T.Message & T.Reaction} */ item) => item.senderId ?? item.userId);
    this.#engine.profiles.fetchMissing(authorIds);
    return page;
  }

  /**
   * Makes a call that changes a message, and does not answer with it.
   * @param {string} messageId
   * @param {string} method
   * @param {string} route
   */
  async #changeMessage(messageId, method, route) {
    await this.#request(method, route);
    this.#engine.viewing.reloadAfterChangeOf(messageId);
  }

  /**
   * @param {string} method
   * @param {string} route
   * @param {object} [json]
   */
  #request(method, route, json) {
    return this.#engine.http.request(method, route, { json });
  }
}
