// Picks the page from the address. Tokens travel in its fragment, which a browser never sends.

import { chat } from './chat.js';
import { TidingsClient } from './client.js';
import { demo } from './demo.js';
import { signIn } from './sign-in.js';

/** The page's own folder, so that `/t/ID/` picks the tenant. */
const url = new URL('.', location.href).href;
const STORAGE_KEY = `tidings-token ${url}`;

/** @param {TidingsClient[]} clients */
function showTotalInTitle(clients) {
  const show = () => {
    const total = clients.reduce((sum, client) => sum + client.getSnapshot().unread.total, 0);
    document.title = total > 0 ? `(${total}) Tidings` : 'Tidings';
  };
  for (const client of clients) client.subscribe(show);
}

/** @param {string | null} token Kept for this tab alone. */
function remember(token) {
  try {
    if (token) sessionStorage.setItem(STORAGE_KEY, token);
    else sessionStorage.removeItem(STORAGE_KEY);
  } catch {
    // Where storage is forbidden, a reload asks again.
  }
}

function remembered() {
  try {
    return sessionStorage.getItem(STORAGE_KEY);
  } catch {
    return null;
  }
}

/** @param {string} [problem] */
function showSignIn(problem) {
  remember(null);
  document.title = 'Tidings';
  for (const overlay of document.querySelectorAll('dialog, [popover]')) overlay.remove();
  document.body.replaceChildren(signIn(showChat, problem));
  document.querySelector('input')?.focus();
}

/** @param {string} token */
function showChat(token) {
  remember(token);
  const client = new TidingsClient({ url, token });
  showTotalInTitle([client]);
  const unsubscribe = client.subscribe(({ connection }) => {
    if (connection.state !== 'closed') return;
    unsubscribe();
    // After the other listeners, one of which writes the title.
    setTimeout(() => showSignIn(connection.error?.message));
  });
  document.body.replaceChildren(chat(client, () => client.close()).element);
}

const fragment = new URLSearchParams(location.hash.slice(1));
const demoTokens = fragment.get('demo')?.split(',', 2);
if (demoTokens) {
  const clients = demoTokens.map((token) => new TidingsClient({ url, token }));
  showTotalInTitle(clients);
  document.body.replaceChildren(demo(clients));
} else {
  const token = fragment.get('token') ?? remembered();
  history.replaceState(null, '', location.pathname);
  if (token) showChat(token);
  else showSignIn();
}
addEventListener('hashchange', () => location.reload());
