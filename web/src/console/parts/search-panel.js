// The search panel of the console's Users and Conversations views: a choice of what to search, a text field, and the
// results.

import { onTypingPause } from '../../dialogs/list.js';
import { field } from '../../ui/dialog.js';
import { fill, h } from '../../ui/dom.js';
import { segments } from '../../ui/segments.js';
import { panel } from './blocks.js';

/**
 * @typedef {object} SearchScope One of the things that a panel can search.
 * @property {string} name
 * @property {string} [hint] This says what the text is matched with. A scope without it takes no text.
 * @property {(text: string) => Node} results
 */

/**
 * Returns a function that builds the panel. The scope and the text are remembered between its calls, so that Back
 * returns to the same search.
 * @param {string} label
 * @param {SearchScope[]} scopes
 */
export function createSearchPanel(label, scopes) {
  let scope = scopes[0];
  let text = '';

  return () => {
    const query = field(label, { type: 'search', maxlength: 200, value: text });
    const results = h('div');
    const search = () => {
      text = query.input.value.trim();
      query.input.placeholder = scope.hint ?? '';
      query.element.hidden = !scope.hint;
      fill(results, scope.results(text));
    };

    /** @type {[string, string][]} */
    const options = scopes.map(({ name }, index) => [`${index}`, name]);
    const scopeButtons = segments('Look in', options, (index) => {
      scope = scopes[Number(index)];
      search();
    });
    onTypingPause(query.input, search);

    // Pressing the remembered scope's button also runs the first search.
    scopeButtons.querySelectorAll('button')[scopes.indexOf(scope)].click();
    return panel(null, scopeButtons, query.element, results);
  };
}
