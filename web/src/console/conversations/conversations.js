// The console's Conversations view, which finds conversations by title, id, message text or context. The user page and
// the conversation page reuse its list, titles and tags.

import { avatar } from '../../ui/avatar.js';
import { h, line } from '../../ui/dom.js';
import { countWithNoun, isolated } from '../../ui/format.js';
import { getOrNull, pageFetcher, path } from '../api.js';
import { note, tag, timeLabel, viewHeader, wrappingRow } from '../parts/blocks.js';
import { pagedList } from '../parts/list.js';
import { searchResultRow } from '../parts/message.js';
import { routeHref } from '../parts/routes.js';
import { createSearchPanel } from '../parts/search-panel.js';
import { nameOf } from '../parts/user-names.js';
/** @import { Conversation } from '../../session/client.js' */
/** @import { Query } from '../api.js' */

/** A conversation without a title is called after this many of its members. */
const NAMED_MEMBERS = 3;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
/** `isolated` puts these invisible marks around a name. They must not become an avatar's initials. */
const ISOLATION_MARKS = /[\u2068\u2069]/g;
const LIST_OPTIONS = { empty: 'No conversations were found.' };

/** @param {Conversation} conversation */
export function titleOf({ title, members, memberCount }) {
  if (title) return title;
  const names = members.slice(0, NAMED_MEMBERS).map(({ user }) => isolated(nameOf(user)));
  const rest = memberCount > names.length ? ` and ${memberCount - names.length} more` : '';
  const memberList = names.join(', ') + rest;
  return memberList || 'No members';
}

/** @param {Conversation} conversation */
export const tagsOf = ({ status, locked, visibility }) => [
  status === 'closed' && tag('Closed', 'warn'),
  locked && tag('Locked'),
  visibility === 'public' && tag('Public'),
  visibility === 'open' && tag('Open to viewers'),
];

/** @param {Conversation} conversation */
function conversationRow(conversation) {
  const { id, type, memberCount, messageCount, lastMessageAt, createdAt } = conversation;
  const name = titleOf(conversation);
  const size = type === 'direct' ? 'Direct' : countWithNoun(memberCount, 'member', 'members');
  const text = h(
    'div',
    { class: 'grow' },
    wrappingRow(line(name, 'name'), ...tagsOf(conversation)),
    wrappingRow(
      note(`${size} · ${countWithNoun(messageCount, 'message', 'messages')}`),
      timeLabel(lastMessageAt ?? createdAt),
    ),
  );
  const picture = avatar({ id, name: name.replace(ISOLATION_MARKS, ''), group: type === 'group' });
  return h('li', {}, h('a', { class: 'row row-link', href: routeHref('conversations', id) }, picture, text));
}

/** @param {Query} query */
export const conversationList = (query) =>
  pagedList(pageFetcher('/conversations', query), conversationRow, LIST_OPTIONS).element;

/** @param {string} q */
function searchByTitleOrId(q) {
  if (!UUID.test(q)) return conversationList({ q });

  // A text that looks like an id but names no conversation may still be part of a title.
  const fetchByTitle = pageFetcher('/conversations', { q });
  /** @type {typeof fetchByTitle} */
  const fetchPage = async (pageToken) => {
    if (pageToken) return fetchByTitle(pageToken);
    const conversation = await getOrNull(path`/conversations/${q}`);
    return conversation ? { items: [conversation], nextPageToken: null } : fetchByTitle(null);
  };
  return pagedList(fetchPage, conversationRow, LIST_OPTIONS).element;
}

/** @param {string} q */
function searchByMessage(q) {
  if (!q) return note('Type a part of a message.');
  return pagedList(pageFetcher('/search', { q }), searchResultRow, { empty: 'No messages were found.' }).element;
}

const searchPanel = createSearchPanel('Find a conversation', [
  { name: 'By title', hint: 'A part of the title or the last message, or the id', results: searchByTitleOrId },
  { name: 'By message', hint: 'A part of any message', results: searchByMessage },
  {
    name: 'By context',
    hint: 'The id of an order or a ticket',
    results: (contextId) => conversationList({ contextId }),
  },
]);

export const conversationsView = () => [viewHeader('Conversations'), searchPanel()];
