// The entry point of the hub's built-in page. It shows the demo for `#demo=TOKEN,TOKEN`, the chat for `#token=TOKEN` or
// a token that this tab has kept, and otherwise the sign-in form. Tokens travel in the address's fragment, because a
// browser never sends that to a server.

import { demoPage } from './pages/demo.js';
import { TidingsChat, TidingsClient } from './embed.js';
import { storedValue, usableStorage } from './session/storage.js';
import { signInPage } from './pages/sign-in.js';
import { h } from './ui/dom.js';

/** The hub's address is the page's own folder, so that `/t/ID/` picks the tenant. */
const url = new URL('.', location.href).href;
const tabToken = storedValue('sessionStorage', `tidings-token ${url}`);

/** @param {TidingsClient[]} clients */
function showUnreadInTitle(clients) {
  const updateTitle = () => {
    const total = clients.reduce((sum, client) => sum + client.getSnapshot().unread.total, 0);
    document.title = total > 0 ? `(${total}) Tidings` : 'Tidings';
  };
  for (const client of clients) client.subscribe(updateTitle);
}

/** @param {string} [problem] Says why the last token was refused. */
function showSignIn(problem) {
  tabToken.set(null);
  document.title = 'Tidings';
  document.body.replaceChildren(signInPage(showChat, problem));
  document.querySelector('input')?.focus();
}

/** @param {string} token */
function showChat(token) {
  tabToken.set(token);
  const client = new TidingsClient({ url, token, storage: usableStorage(), largeGroups: 'summary' });
  showUnreadInTitle([client]);
  const unsubscribe = client.subscribe(({ connection }) => {
    if (connection.state !== 'closed') return;
    unsubscribe();
    // The form waits for the other listeners, since one of them writes the title.
    setTimeout(() => showSignIn(connection.error?.message));
  });

  const chat = new TidingsChat();
  chat.client = client;
  chat.setAttribute('service-worker', 'sw.js');
  chat.toggleAttribute('sign-out');
  document.body.replaceChildren(h('main', { class: 'page' }, chat));
}

/** @param {string[]} tokens */
function showDemo(tokens) {
  const clients = tokens.map((token) => new TidingsClient({ url, token, largeGroups: 'summary' }));
  showUnreadInTitle(clients);
  document.body.replaceChildren(demoPage(clients));
}

function showPageForAddress() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const demoTokens = fragment.get('demo')?.split(',', 2);
  if (demoTokens) return showDemo(demoTokens);

  const token = fragment.get('token') ?? tabToken.get();
  if (fragment.has('token')) history.replaceState(null, '', location.pathname);
  if (token) showChat(token);
  else showSignIn();
}

showPageForAddress();
addEventListener('hashchange', () => location.reload());
