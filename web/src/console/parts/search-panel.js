import { onPause } from '../../dialogs/list.js';
import { field } from '../../ui/dialog.js';
import { fill, h } from '../../ui/dom.js';
import { segments } from '../../ui/segments.js';
import { panel } from './blocks.js';

/**
 * @typedef {object} Scope Something to look through.
 * @property {string} name
 * @property {string} [hint] What the text is matched with. Without it, the scope takes no text.
 * @property {(text: string) => Node} results
 */

/**
 * Makes a search panel that comes back as it was left, so that Back returns to the same search.
 * @param {string} label
 * @param {Scope[]} scopes
 */
export function finder(label, scopes) {
  let [scope, text] = [scopes[0], ''];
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
    const choice = segments('Look in', options, (index) => {
      scope = scopes[Number(index)];
      search();
    });
    onPause(query.input, search);
    choice.querySelectorAll('button')[scopes.indexOf(scope)].click();
    return panel(null, choice, query.element, results);
  };
}
