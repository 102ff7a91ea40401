// The console's Audit view. It lists what operators and the backend have done, such as bans, erasures and changes of
// settings, and can be filtered by action.

import { h } from '../ui/dom.js';
import { pageFetcher } from './api.js';
import { panel, timeLabel, viewHeader } from './parts/blocks.js';
import { button } from './parts/buttons.js';
import { select } from './parts/forms.js';
import { pagedList } from './parts/list.js';
import { routeHref } from './parts/routes.js';
import { userLink } from './parts/user-names.js';
/** @import { AuditEntry } from './types.js' */

const PAGE_SIZE = 50;

/** @param {string} id */
const idText = (id) => h('code', {}, id);
/** @param {string} id */
const conversationLink = (id) => h('a', { href: routeHref('conversations', id) }, idText(id));

/**
 * Gives each action its label in the filter, the phrase that starts its entries, and a way to render its subject.
 * @type {Record<string, {filter: string, phrase: string, render: (subject: string) => Node}>}
 */
const ACTIONS = {
  'user.banned': { filter: 'Bans', phrase: 'Banned', render: userLink },
  'user.unbanned': { filter: 'Lifted bans', phrase: 'Lifted the ban of', render: userLink },
  'user.erased': { filter: 'Erasures', phrase: 'Erased', render: userLink },
  'user.exported': { filter: 'Exports', phrase: 'Exported the data of', render: userLink },
  'conversation.read': { filter: 'Reads of conversations', phrase: 'Read the conversation', render: conversationLink },
  'conversation.changed': {
    filter: 'Changed conversations',
    phrase: 'Changed the conversation',
    render: conversationLink,
  },
  'conversation.deleted': { filter: 'Deleted conversations', phrase: 'Deleted the conversation', render: idText },
  'message.deleted': { filter: 'Deleted messages', phrase: 'Deleted the message', render: idText },
  'member.changed': { filter: 'Changed members', phrase: 'Changed a member of', render: conversationLink },
  'report.decided': { filter: 'Decided reports', phrase: 'Decided the report', render: idText },
  'settings.changed': { filter: 'Settings', phrase: 'Changed the settings', render: idText },
  'check.changed': { filter: 'The message check', phrase: 'Changed the message check', render: idText },
  'webhook.changed': { filter: 'Webhooks', phrase: 'Changed the webhook', render: idText },
  'provider.changed': { filter: 'Push providers', phrase: 'Changed the push provider', render: idText },
};

/** @param {AuditEntry} entry */
function entryRow({ at, action, operator, subject, detail }) {
  // An action that this page does not know shows under its own name.
  const { phrase, render } = ACTIONS[action] ?? { phrase: action, render: idText };
  const isListing = action === 'conversation.read' && !subject;
  const summary = h('p', {}, isListing ? 'Listed or searched conversations' : phrase, ' ', subject && render(subject));
  const actor = operator ? h('strong', {}, h('bdi', {}, operator)) : h('span', { class: 'muted' }, 'The backend');
  const description = h('div', {}, summary, detail && h('p', { class: 'muted text' }, detail));
  return h('li', { class: 'audit-entry' }, timeLabel(at), actor, description);
}

/** The filter is kept outside the view, so that Back returns to it. An empty string means all actions. */
let chosenAction = '';

export function auditView() {
  /** @type {[string, string][]} */
  const options = Object.entries(ACTIONS).map(([action, { filter }]) => [action, filter]);
  const filter = select('Action', [['', 'All'], ...options], chosenAction);

  /** @type {ReturnType<typeof pageFetcher>} */
  const fetchPage = (pageToken) => pageFetcher('/audit', { action: chosenAction || null, limit: PAGE_SIZE })(pageToken);
  const list = pagedList(fetchPage, entryRow, { empty: 'Nothing has been noted.' });

  filter.element.classList.add('filter');
  filter.input.addEventListener('change', () => {
    chosenAction = filter.input.value;
    list.reload();
  });
  return [viewHeader('Audit', button('Refresh', list.reload)), panel(null, filter.element, list.element)];
}
