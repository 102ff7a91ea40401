import { TidingsChat } from '../embed.js';
import { h } from '../ui/dom.js';
import { logo } from '../ui/icons.js';
import { segments } from '../ui/segments.js';
/** @import { TidingsClient } from '../session/client.js' */

const HINT = 'Take one user offline, write on both sides, and bring them back. Everyone here is fictional.';

/** @param {TidingsClient[]} clients */
export function demo(clients) {
  const header = h('header', { class: 'row' }, logo(28), h('h1', {}, 'Tidings'), h('p', { class: 'grow' }, HINT));
  header.append(h('a', { href: 'docs', target: '_blank' }, 'API reference'));
  return h('main', { class: 'demo' }, header, ...clients.map(device));
}

/** @param {TidingsClient} client */
function device(client) {
  const element = Object.assign(new TidingsChat(), { client });
  const name = h('strong', { class: 'line' });
  /** @type {[string, string][]} */
  const links = [
    ['socket', 'Socket'],
    ['polling', 'Polling'],
    ['offline', 'Offline'],
  ];
  const network = segments('Network', links, (link) => {
    if (link === 'offline') return client.goOffline();
    client.setTransport(link === 'polling' ? 'polling' : 'auto');
    client.goOnline();
  });
  const section = h('section', { class: 'device' }, h('header', { class: 'row' }, name, network), element);
  const begin = () => {
    const { me, conversations } = client.getSnapshot();
    name.textContent = section.ariaLabel = `${me?.displayName?.split(' ')[0] ?? me?.id}’s device`;
    if (conversations[0]) element.open(conversations[0].id, { focus: false });
  };
  const end = () => (name.textContent = 'Open the address that the running demo printed');
  client.ready().then(begin, end);
  // A demo that has been started again has new secrets.
  client.subscribe(({ connection }) => connection.state === 'closed' && end());
  return section;
}
