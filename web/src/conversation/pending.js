// Builds the timeline's row for a message of the user's that the hub has not stored: one that is on its way, waits for
// the connection, or has failed.

import { classes, h } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { bodyText, fileCard } from './content.js';
import { quoteButton } from './quotes.js';
/** @import { Pending } from '../session/client.js' */
/** @import { Quote } from './quotes.js' */
/** @import { Timeline } from './timeline.js' */

/**
 * @typedef {object} PendingView Holds everything that the row shows.
 * @property {Pending} send
 * @property {boolean} first Is true if the row starts a run of the user's messages.
 * @property {boolean} isOnline
 * @property {boolean} mayPost
 * @property {Quote} [quote]
 */

/**
 * @param {Timeline} timeline
 * @param {PendingView} view
 */
export function pendingRow(timeline, { send, first, isOnline, mayPost, quote }) {
  const { session } = timeline;
  const { t } = session;
  const files = (send.attachments ?? []).map((file) =>
    h('span', { class: 'attachment row' }, ...fileCard(session, file)),
  );
  const bubble = h(
    'div',
    { class: 'bubble', part: 'bubble own' },
    quote && quoteButton(timeline, quote),
    ...files,
    send.body && bodyText(send.body),
    !send.error && h('time', {}, icon('clock', t(isOnline ? 'sending' : 'waiting'))),
  );

  const failure = send.error && failureLine(timeline, send, mayPost);
  const content = h('div', { class: 'content' }, h('span', { class: 'unseen' }, t('you')), bubble, failure);
  return h('li', { class: classes({ 'message own pending': true, first }), tabindex: -1 }, content);
}

/**
 * Says why a message was not sent, and offers to retry, edit or discard it.
 * @param {Timeline} timeline
 * @param {Pending} send
 * @param {boolean} mayPost
 */
function failureLine({ session, composer }, send, mayPost) {
  const { t, client, i18n } = session;
  /** @type {(label: string, onclick: () => unknown) => HTMLElement} */
  const button = (label, onclick) => h('button', { class: 'link', onclick }, label);

  return h(
    'small',
    { class: 'failure row', role: 'alert' },
    h('span', { class: 'danger' }, t('notSent', { reason: i18n.explain(send.error) })),
    button(t('retry'), () => session.toastOnError(client.retrySend(send.clientId))),
    mayPost && button(t('edit'), () => composer.takeBack(send)),
    button(t('discard'), () => client.discardSend(send.clientId)),
  );
}
