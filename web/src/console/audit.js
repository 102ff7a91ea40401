import { h } from '../ui/dom.js';
import { pages } from './api.js';
import { panel, title, when } from './parts/blocks.js';
import { button } from './parts/buttons.js';
import { select } from './parts/forms.js';
import { pagedList } from './parts/list.js';
import { userLink } from './parts/user-names.js';
import { href } from './parts/routes.js';
/** @import { AuditEntry } from './types.js' */

/** @param {string} id */
const plain = (id) => h('code', {}, id);
/** @param {string} id */
const conversationLink = (id) => h('a', { href: href('conversations', id) }, plain(id));

/**
 * An action's name in the filter, its words in an entry, and how its subject shows.
 * @type {Record<string, [string, string, (subject: string) => Node]>}
 */
const ACTIONS = {
  'user.banned': ['Bans', 'Banned', userLink],
  'user.unbanned': ['Lifted bans', 'Lifted the ban of', userLink],
  'user.erased': ['Erasures', 'Erased', userLink],
  'user.exported': ['Exports', 'Exported the data of', userLink],
  'conversation.read': ['Reads of conversations', 'Read the conversation', conversationLink],
  'conversation.changed': ['Changed conversations', 'Changed the conversation', conversationLink],
  'conversation.deleted': ['Deleted conversations', 'Deleted the conversation', plain],
  'message.deleted': ['Deleted messages', 'Deleted the message', plain],
  'member.changed': ['Changed members', 'Changed a member of', conversationLink],
  'report.decided': ['Decided reports', 'Decided the report', plain],
  'settings.changed': ['Settings', 'Changed the settings', plain],
  'check.changed': ['The message check', 'Changed the message check', plain],
  'webhook.changed': ['Webhooks', 'Changed the webhook', plain],
  'provider.changed': ['Push providers', 'Changed the push provider', plain],
};

/** @param {AuditEntry} entry */
function entryRow({ at, action, operator, subject, detail }) {
  const [, usual, show] = ACTIONS[action] ?? [action, action, plain];
  const words = action === 'conversation.read' && !subject ? 'Listed or searched conversations' : usual;
  return h(
    'li',
    { class: 'audit-entry' },
    when(at),
    operator ? h('strong', {}, h('bdi', {}, operator)) : h('span', { class: 'muted' }, 'The backend'),
    h('div', {}, h('p', {}, words, ' ', subject && show(subject)), detail && h('p', { class: 'muted text' }, detail)),
  );
}

/** Kept outside the view, so that Back returns to the same filter. */
let chosen = '';

export function auditView() {
  /** @type {[string, string][]} */
  const options = Object.entries(ACTIONS).map(([action, [name]]) => [action, name]);
  const filter = select('Action', [['', 'All'], ...options], chosen);
  /** @type {ReturnType<typeof pages>} */
  const read = (pageToken) => pages('/audit', { action: chosen || null, limit: 50 })(pageToken);
  const list = pagedList(read, entryRow, { empty: 'Nothing has been noted.' });
  filter.element.classList.add('filter');
  filter.input.addEventListener('change', () => {
    chosen = filter.input.value;
    list.reload();
  });
  return [title('Audit', button('Refresh', list.reload)), panel(null, filter.element, list.element)];
}
