// One user's inbox and thread. Any change redraws both, at most once a frame.

import { inbox } from './inbox/inbox.js';
import { Session } from './session.js';
import { thread } from './thread/thread.js';
import { h, setText } from './ui/dom.js';
import { logo } from './ui/icons.js';
/** @import { ConnectionState, Conversation, TidingsClient } from './client.js' */

const WATCHED_PEOPLE = 200;
/** @type {Partial<Record<ConnectionState['state'], string>>} */
const BANNERS = {
  reconnecting: 'Reconnecting. Your messages will be sent once the link is back.',
  offline: 'You are offline. Your messages will be sent once you are back.',
};

/**
 * @param {TidingsClient} client
 * @param {() => void} [signOut]
 */
export function chat(client, signOut) {
  let frame = 0;
  const session = new Session(client, () => (frame ||= requestAnimationFrame(draw)));
  const list = inbox(session, signOut);
  const hint = h('div', { class: 'empty' }, logo(48), 'Pick a conversation, or start a new one.');
  const blank = h('div', { class: 'thread' }, hint);
  const columns = h('div', { class: 'columns' }, list.element, blank);
  const banner = h('div', { class: 'banner', role: 'status' });
  const toast = h('div', { class: 'toast', role: 'alert' });
  /** @type {ReturnType<typeof thread> | undefined} */
  let shown;
  /** @type {readonly Conversation[] | undefined} */
  let known;

  function draw() {
    frame = 0;
    const { connection, conversations, loaded } = session.snapshot;
    if (conversations !== known) meetMembers(session, (known = conversations));
    if (session.place && loaded && !session.conversation(session.place.id)) session.place = undefined;
    setText(banner, BANNERS[connection.state] ?? connection.error?.message ?? '');
    setText(toast, session.toast);
    list.draw();
    if (shown?.place !== session.place) changeThread();
    shown?.draw();
  }

  function changeThread() {
    const left = shown;
    const hadFocus = left?.element.contains(document.activeElement);
    left?.dispose();
    shown = session.place && thread(session, session.place);
    columns.lastElementChild?.replaceWith(shown?.element ?? blank);
    columns.classList.toggle('open', !!shown);
    if (left && hadFocus && !shown) list.focus(left.place.id);
  }

  client.subscribe(session.redraw);
  session.redraw();
  return { session, element: h('div', { class: 'chat' }, banner, columns, toast) };
}

/**
 * @param {Session} session
 * @param {readonly Conversation[]} conversations
 */
function meetMembers(session, conversations) {
  session.learn(conversations.flatMap(({ members }) => members.map(({ user }) => user)));
  const partners = conversations.flatMap((conversation) => session.partner(conversation) ?? []);
  session.client.watchPresence(partners.slice(0, WATCHED_PEOPLE));
}
