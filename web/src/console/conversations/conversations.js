import { avatar } from '../../ui/avatar.js';
import { h, line } from '../../ui/dom.js';
import { counted, isolated } from '../../ui/format.js';
import { find, pages, path } from '../api.js';
import { headline, note, tag, title, when } from '../parts/blocks.js';
import { finder } from '../parts/search-panel.js';
import { pagedList } from '../parts/list.js';
import { foundRow } from '../parts/message.js';
import { nameOf } from '../parts/user-names.js';
import { href } from '../parts/routes.js';
/** @import { Conversation } from '../../session/client.js' */
/** @import { Query } from '../api.js' */

const NAMED_MEMBERS = 3;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const NONE = { empty: 'No conversations were found.' };

/** @param {Conversation} conversation */
export function titleOf({ title, members, memberCount }) {
  const names = members.slice(0, NAMED_MEMBERS).map(({ user }) => isolated(nameOf(user)));
  const rest = memberCount > names.length ? ` and ${memberCount - names.length} more` : '';
  return title || names.join(', ') + rest || 'No members';
}

/** @param {Conversation} conversation */
export const tagsOf = ({ status, locked, visibility }) => [
  status === 'closed' && tag('Closed', 'warn'),
  locked && tag('Locked'),
  visibility === 'public' && tag('Public'),
];

/** @param {Conversation} conversation */
function conversationRow(conversation) {
  const { id, type, memberCount, messageCount, lastMessageAt, createdAt } = conversation;
  const name = titleOf(conversation);
  const size = type === 'direct' ? 'Direct' : counted(memberCount, 'member', 'members');
  const text = h(
    'div',
    { class: 'grow' },
    headline(line(name, 'name'), ...tagsOf(conversation)),
    headline(note(`${size} · ${counted(messageCount, 'message', 'messages')}`), when(lastMessageAt ?? createdAt)),
  );
  const face = avatar({ id, name: name.replace(/[\u2068\u2069]/g, ''), group: type === 'group' });
  return h('li', {}, h('a', { class: 'row whole', href: href('conversations', id) }, face, text));
}

/** @param {Query} query */
export const conversationList = (query) => pagedList(pages('/conversations', query), conversationRow, NONE).element;

/** @param {string} q */
function byTitleOrId(q) {
  if (!UUID.test(q)) return conversationList({ q });
  /** @type {ReturnType<typeof pages>} */
  const byId = async (pageToken) => {
    const found = !pageToken && (await find(path`/conversations/${q}`));
    return found ? { items: [found], nextPageToken: null } : pages('/conversations', { q })(pageToken);
  };
  return pagedList(byId, conversationRow, NONE).element;
}

/** @param {string} q */
function byMessage(q) {
  if (!q) return note('Type a part of a message.');
  return pagedList(pages('/search', { q }), foundRow, { empty: 'No messages were found.' }).element;
}

const search = finder('Find a conversation', [
  { name: 'By title', hint: 'A part of the title or the last message, or the id', results: byTitleOrId },
  { name: 'By message', hint: 'A part of any message', results: byMessage },
  {
    name: 'By context',
    hint: 'The id of an order or a ticket',
    results: (contextId) => conversationList({ contextId }),
  },
]);

export const conversationsView = () => [title('Conversations'), search()];
