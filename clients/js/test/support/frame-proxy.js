// Lets a test interfere with single WebSocket frames between a client and the hub.

import { EventEmitter, once } from 'node:events';
import WebSocket, { WebSocketServer } from 'ws';

/** A proxy for a client's sockets that can drop, hold and change single frames. Calls do not pass through it. */
export class FrameProxy extends EventEmitter {
  /** Every `append` frame that the client has sent. */
  appends = [];
  /** Each gets a frame and the function that passes a frame on. */
  toHub = (frame, pass) => pass(frame);
  toClient = (frame, pass) => pass(frame);
  #server = new WebSocketServer({ host: '127.0.0.1', port: 0 });

  static async open(t, hub) {
    const proxy = new FrameProxy();
    proxy.#server.on('connection', (client) => proxy.#accept(client, hub));
    await once(proxy.#server, 'listening');
    const url = `ws://127.0.0.1:${proxy.#server.address().port}`;
    /** The client's option of the same name. */
    proxy.WebSocket = class extends WebSocket {
      constructor() {
        super(url);
      }
    };
    t.after(() => {
      proxy.cut();
      proxy.#server.close();
    });
    return proxy;
  }

  cut() {
    for (const client of this.#server.clients) client.terminate();
  }

  /** Waits until `check` holds. It is asked after each frame. */
  async until(check) {
    while (!check()) await once(this, 'frame', { signal: AbortSignal.timeout(20_000) });
  }

  #accept(client, hub) {
    const server = new WebSocket(`${hub.url.replace('http', 'ws')}/v1/ws`);
    client.pause();
    server.on('open', () => client.resume());
    this.#relay(client, server, (frame, pass) => {
      if (frame.type === 'append') this.appends.push(frame);
      this.toHub(frame, pass);
    });
    this.#relay(server, client, (frame, pass) => this.toClient(frame, pass));
  }

  #relay(from, to, filter) {
    from.on('message', (data) => {
      filter(JSON.parse(data), (frame) => to.send(JSON.stringify(frame)));
      this.emit('frame');
    });
    from.on('error', () => {}).on('close', () => to.terminate());
  }
}
