// Builds the row above the composer's field that shows which message the user is replying to or editing.

import { excerpt } from '../text/describe.js';
import { h, line } from '../ui/dom.js';
import { isolated } from '../ui/format.js';
import { iconButton } from '../ui/icons.js';
/** @import { Message } from '../session/client.js' */
/** @import { Session } from '../session/session.js' */

/** @typedef {{kind: 'reply' | 'edit', message: Message}} ComposeTarget */

/**
 * @param {Session} session
 * @param {ComposeTarget} target
 * @param {() => unknown} onCancel
 */
export function targetRow(session, { kind, message }, onCancel) {
  const name = isolated(session.senderProfile(message).name);
  const title = h('strong', { class: 'line' }, session.t(kind === 'edit' ? 'editing' : 'replyingTo', { name }));
  const text = h('div', { class: 'grow' }, title, line(excerpt(session, message)));
  return h('div', { class: 'context row' }, text, iconButton('close', session.t('cancel'), onCancel));
}
