// Lets a test break the network between a client and the hub.

import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP proxy to a hub that can drop, freeze and filter connections. */
export class Link {
  /** What happens to a socket's upgrade: `pass`, `refuse` or `swallow`. */
  upgrades = 'pass';
  /** The open connections that have carried a call, and are no socket. */
  httpConnections = 0;
  preflights = 0;
  #connections = new Set();

  static async open(t, hub) {
    const link = new Link();
    const server = createServer({ noDelay: true }, (client) => link.#accept(client, hub)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    link.url = `http://127.0.0.1:${server.address().port}`;
    t.after(() => {
      server.close();
      link.cut();
    });
    return link;
  }

  cut() {
    for (const connection of this.#connections) connection.destroy();
  }

  /** The open connections carry nothing more, and are not closed. */
  freeze() {
    for (const connection of this.#connections) connection.unpipe().pause();
  }

  #accept(client, hub) {
    client.on('data', (chunk) => (this.preflights += chunk.toString().startsWith('OPTIONS ') ? 1 : 0));
    this.#track(client).once('data', (head) => {
      const isUpgrade = /^upgrade: websocket/im.test(head.toString());
      if (!isUpgrade) {
        this.httpConnections++;
        client.on('close', () => this.httpConnections--);
      }
      const fate = isUpgrade ? this.upgrades : 'pass';
      if (fate === 'refuse') return client.end('HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n');
      if (!hub.url) return client.destroy();
      const server = this.#track(connect({ host: '127.0.0.1', port: new URL(hub.url).port, noDelay: true }));
      server.write(head);
      server.on('error', () => client.destroy()).pipe(client);
      client.on('close', () => server.destroy());
      if (fate === 'pass') client.pipe(server);
    });
  }

  #track(connection) {
    this.#connections.add(connection);
    return connection.on('error', () => {}).on('close', () => this.#connections.delete(connection));
  }
}
