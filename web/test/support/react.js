// Builds a React app for the browser, which uses the manual's recipe as it is printed.

import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import ts from 'typescript';

const require = createRequire(import.meta.url);

/** Only the development builds do StrictMode's double work. */
const build = (name, file) => readFileSync(join(dirname(require.resolve(name)), `cjs/${file}.development.js`), 'utf8');

function recipe() {
  const manual = readFileSync(new URL('../../../docs/chat-page.md', import.meta.url), 'utf8');
  const [, source] = manual.match(/\n## React\n.*?```jsx\n(.*?)```/s);
  const compilerOptions = { jsx: 'react-jsx', module: 'commonjs', target: 'es2022' };
  return ts.transpileModule(source, { fileName: 'recipe.jsx', compilerOptions }).outputText;
}

const MODULES = {
  react: build('react', 'react'),
  'react/jsx-runtime': build('react', 'react-jsx-runtime'),
  'react-dom': build('react-dom', 'react-dom'),
  'react-dom/client': build('react-dom', 'react-dom-client'),
  scheduler: build('scheduler', 'scheduler'),
  recipe: recipe(),
};

/** Gives the page `render(props, tag)`, which shows the recipe's `Chat` or else that tag, and `signOutOfChat`. */
function start(factories) {
  const loaded = {};
  const load = (name) => {
    if (!loaded[name]) {
      loaded[name] = { exports: {} };
      factories[name](loaded[name], loaded[name].exports, load, { env: { NODE_ENV: 'development' } });
    }
    return loaded[name].exports;
  };
  const { StrictMode, createElement } = load('react');
  const { Chat, signOutOfChat } = load('recipe');
  const root = load('react-dom/client').createRoot(document.querySelector('#root'));
  window.signOutOfChat = signOutOfChat;
  window.render = (props, tag = Chat) =>
    load('react-dom').flushSync(() => root.render(createElement(StrictMode, null, createElement(tag, props))));
}

export function startReact(page) {
  const factories = Object.entries(MODULES).map(
    ([name, source]) => `'${name}': (module, exports, require, process) => {\n${source}\n}`,
  );
  return page.evaluate(`(${start})({${factories}})`);
}
