// Builds the form in which the hub's built-in page asks for a user's token.

import { field } from '../ui/dialog.js';
import { h } from '../ui/dom.js';
import { logo } from '../ui/icons.js';

/**
 * @param {(token: string) => void} onToken
 * @param {string} [problem] Says why the last token was refused.
 */
export function signInPage(onToken, problem) {
  const attributes = { type: 'password', required: true, pattern: '\\s*[!-~]+\\s*', title: 'A JWT, without spaces' };
  const command = h('code', {}, 'tidings token ana');
  const token = field('Token', attributes, 'Your app hands these out. On the server, ', command, ' prints one.');

  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    onToken(token.input.value.trim());
  };

  const form = h(
    'form',
    { class: 'stack', onsubmit },
    h('div', { class: 'row' }, logo(36), h('h1', {}, 'Tidings')),
    token.element,
    h('p', { class: 'danger', role: 'alert' }, problem),
    h('button', { class: 'button primary' }, 'Open my inbox'),
    h('a', { href: 'docs' }, 'API reference'),
  );
  return h('main', { class: 'sign-in' }, form);
}
