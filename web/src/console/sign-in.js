// The console's sign-in form. It asks for the tenant's server key, and for the operator's name, which the hub does not
// verify but records in the audit trail.

import { field } from '../ui/dialog.js';
import { fill, h } from '../ui/dom.js';
import { logo } from '../ui/icons.js';
import { signIn } from './api.js';
import { NOT_BLANK, form } from './parts/forms.js';

/**
 * @param {(operator: string) => void} onSignedIn
 * @param {string} [problem] This says why the last key stopped working.
 */
export function showSignIn(onSignedIn, problem) {
  const name = field('Your name', { ...NOT_BLANK, maxlength: 255 }, 'The audit trail shows it beside what you do.');
  const key = field(
    'Server key',
    { type: 'password', required: true, pattern: '\\s*[ -~]+\\s*', title: 'The key, in ASCII' },
    'It stays in this tab’s memory, so a reload asks again.',
  );

  const run = async () => {
    const operator = name.input.value.trim();
    await signIn(key.input.value.trim(), operator);
    onSignedIn(operator);
  };

  const heading = h('div', { class: 'row' }, logo(36), h('h1', {}, 'Tidings console'));
  const signInForm = form([heading, name.element, key.element], { label: 'Sign in', run }, problem);
  document.title = 'Tidings console';
  fill(document.body, h('main', { class: 'sign-in' }, signInForm));
  name.input.focus();
}
