// Builds the page that `tidings demo` links to. It shows two users' chats side by side, each with a switch that puts
// that user on a socket, on polling or offline.

import { TidingsChat } from '../embed.js';
import { h } from '../ui/dom.js';
import { logo } from '../ui/icons.js';
import { segments } from '../ui/segments.js';
/** @import { TidingsClient } from '../session/client.js' */

const HINT = 'Take one user offline, write on both sides, and bring them back. Everyone here is fictional.';

/** @type {[string, string][]} */
const NETWORK_MODES = [
  ['socket', 'Socket'],
  ['polling', 'Polling'],
  ['offline', 'Offline'],
];

/** @param {TidingsClient[]} clients */
export function demoPage(clients) {
  const hint = h('p', { class: 'grow' }, HINT);
  const docsLink = h('a', { href: 'docs', target: '_blank' }, 'API reference');
  const header = h('header', { class: 'row' }, logo(28), h('h1', {}, 'Tidings'), hint, docsLink);
  return h('main', { class: 'demo' }, header, ...clients.map(deviceSection));
}

/** @param {TidingsClient} client */
function deviceSection(client) {
  const chat = new TidingsChat();
  chat.client = client;
  const heading = h('strong', { class: 'line' });
  const networkSwitch = segments('Network', NETWORK_MODES, (mode) => setNetworkMode(client, mode));
  const section = h('section', { class: 'device' }, h('header', { class: 'row' }, heading, networkSwitch), chat);

  const onReady = () => {
    const { me, conversations } = client.getSnapshot();
    const firstName = me?.displayName?.split(' ')[0] ?? me?.id;
    const title = `${firstName}’s device`;
    heading.textContent = title;
    section.ariaLabel = title;
    if (conversations[0]) chat.open(conversations[0].id, { focus: false });
  };
  // A demo that has been started again has new secrets, and refuses the tokens in the old address.
  const onRefused = () => {
    heading.textContent = 'Open the address that the running demo printed';
  };
  client.ready().then(onReady, onRefused);
  client.subscribe(({ connection }) => {
    if (connection.state === 'closed') onRefused();
  });
  return section;
}

/**
 * @param {TidingsClient} client
 * @param {string} mode
 */
function setNetworkMode(client, mode) {
  if (mode === 'offline') {
    client.goOffline();
  } else {
    client.setTransport(mode === 'polling' ? 'polling' : 'auto');
    client.goOnline();
  }
}
