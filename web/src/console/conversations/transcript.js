import { fill, h } from '../../ui/dom.js';
import { pages, path, send } from '../api.js';
import { panel } from '../parts/blocks.js';
import { button } from '../parts/buttons.js';
import { form, textArea } from '../parts/forms.js';
import { pagedList } from '../parts/list.js';
import { deletableRow } from '../parts/message.js';
/** @import { Conversation, Message } from '../../session/client.js' */

/**
 * @param {string} route
 * @param {() => unknown} done
 */
function composer(route, done) {
  const text = textArea('Post as the backend', { rows: 2, required: true }, 'Members see it as a system message.');
  // The same draft keeps its id, so that a second try after a lost answer posts nothing twice.
  let clientId = '';
  text.input.addEventListener('input', () => (clientId = crypto.getRandomValues(new Uint32Array(4)).join('-')));
  const run = async () => {
    await send('POST', route, { body: text.input.value, clientId });
    text.input.value = '';
    await done();
  };
  return form([text.element], { label: 'Post', run });
}

/**
 * @param {Conversation} conversation
 * @param {number} [seq] The message to mark and begin at. The newest ones show, if absent.
 */
export function transcriptPanel({ id }, seq) {
  const route = path`/conversations/${id}/messages`;
  const scroller = h('div', { class: 'transcript', tabindex: 0, role: 'group', 'aria-label': 'Transcript' });

  /** @param {number} [anchor] Two lists grow away from it. */
  async function show(anchor) {
    /** @param {Message} message */
    const row = (message) => deletableRow(message, message.seq === anchor);
    const look = { className: '', more: 'Show earlier', empty: 'No messages.', upwards: true };
    const earlier = pagedList(pages(route, { before: anchor && anchor + 1 }), row, look);
    const later = anchor
      ? pagedList(pages(route, { after: anchor }), row, { className: '', more: 'Show later' })
      : null;
    fill(scroller, earlier.element, later?.element);
    await Promise.all([earlier.ready, later?.ready]);
    const marked = /** @type {HTMLElement | null} */ (scroller.querySelector('.marked'));
    scroller.scrollTop = marked ? marked.offsetTop - scroller.clientHeight / 3 : scroller.scrollHeight;
  }

  const showNewest = () => show();
  show(seq);
  return panel(['Messages', button('Show the newest', showNewest)], scroller, composer(route, showNewest));
}
