// Picks the page from the address. Tokens travel in its fragment, which a browser never sends.

import { demo } from './pages/demo.js';
import { TidingsChat, TidingsClient } from './embed.js';
import { kept, usableStorage } from './session/storage.js';
import { signIn } from './pages/sign-in.js';
import { h } from './ui/dom.js';

/** The page's own folder, so that `/t/ID/` picks the tenant. */
const url = new URL('.', location.href).href;
const tabToken = kept('sessionStorage', `tidings-token ${url}`);

/** @param {TidingsClient[]} clients */
function showTotalInTitle(clients) {
  const show = () => {
    const total = clients.reduce((sum, client) => sum + client.getSnapshot().unread.total, 0);
    document.title = total > 0 ? `(${total}) Tidings` : 'Tidings';
  };
  for (const client of clients) client.subscribe(show);
}

/** @param {string} [problem] */
function showSignIn(problem) {
  tabToken.set(null);
  document.title = 'Tidings';
  document.body.replaceChildren(signIn(showChat, problem));
  document.querySelector('input')?.focus();
}

/** @param {string} token */
function showChat(token) {
  tabToken.set(token);
  const client = new TidingsClient({ url, token, storage: usableStorage() });
  showTotalInTitle([client]);
  const unsubscribe = client.subscribe(({ connection }) => {
    if (connection.state !== 'closed') return;
    unsubscribe();
    // After the other listeners, one of which writes the title.
    setTimeout(() => showSignIn(connection.error?.message));
  });
  const chat = Object.assign(new TidingsChat(), { client });
  chat.setAttribute('service-worker', 'sw.js');
  chat.toggleAttribute('sign-out');
  document.body.replaceChildren(h('main', { class: 'page' }, chat));
}

const fragment = new URLSearchParams(location.hash.slice(1));
const demoTokens = fragment.get('demo')?.split(',', 2);
if (demoTokens) {
  const clients = demoTokens.map((token) => new TidingsClient({ url, token }));
  showTotalInTitle(clients);
  document.body.replaceChildren(demo(clients));
} else {
  const token = fragment.get('token') ?? tabToken.get();
  if (fragment.has('token')) history.replaceState(null, '', location.pathname);
  if (token) showChat(token);
  else showSignIn();
}
addEventListener('hashchange', () => location.reload());
