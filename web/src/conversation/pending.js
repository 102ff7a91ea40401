import { classes, h } from '../ui/dom.js';
import { icon } from '../ui/icons.js';
import { bodyText, fileCard } from './content.js';
import { quoteButton } from './quotes.js';
/** @import { Pending } from '../session/client.js' */
/** @import { Quote } from './quotes.js' */
/** @import { Timeline } from './timeline.js' */

/**
 * A message that the hub does not have yet, or has refused.
 * @param {Timeline} timeline
 * @param {{send: Pending, first: boolean, isOnline: boolean, mayPost: boolean, quote?: Quote}} view
 */
export function pendingRow(timeline, { send, first, isOnline, mayPost, quote }) {
  const { session, composer } = timeline;
  const { t, client, words } = session;
  const bubble = h(
    'div',
    { class: 'bubble', part: 'bubble own' },
    quote && quoteButton(timeline, quote),
    ...(send.attachments ?? []).map((file) => h('span', { class: 'attachment row' }, ...fileCard(session, file))),
    send.body && bodyText(send.body),
    !send.error && h('time', {}, icon('clock', t(isOnline ? 'sending' : 'waiting'))),
  );
  const failure =
    send.error &&
    h(
      'small',
      { class: 'failure row', role: 'alert' },
      h('span', { class: 'danger' }, t('notSent', { reason: words.explain(send.error) })),
      h('button', { class: 'link', onclick: () => session.attempt(client.retrySend(send.clientId)) }, t('retry')),
      mayPost && h('button', { class: 'link', onclick: () => composer.takeBack(send) }, t('edit')),
      h('button', { class: 'link', onclick: () => client.discardSend(send.clientId) }, t('discard')),
    );
  const attributes = { class: classes({ 'message own pending': true, first }), tabindex: -1 };
  return h('li', attributes, h('div', { class: 'content' }, h('span', { class: 'unseen' }, t('you')), bubble, failure));
}
