// The base of the local servers that stand in for push services, and that note each malformed request of the hub.

import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { Device } from './device.js';

class Refusal extends Error {
  constructor(answer) {
    super(JSON.stringify(answer));
    this.answer = answer;
  }
}

/** Refuses the request with `answer`, and counts that as the hub's fault, unless `condition` holds. */
export function demand(condition, answer) {
  if (!condition) throw new Refusal(answer);
  return condition;
}

export const strictJson = (bytes) => JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes));

/** A loopback server. A subclass's `answer` turns a request into `{status, headers, body}`. */
export class Service {
  devices = new Map();
  faults = [];
  connections = 0;
  /** While it is true, each request has its connection cut. */
  isBroken = false;
  #sockets = new Set();

  constructor(server = createServer()) {
    this.server = server.on('request', (request, response) => this.#serve(request, response));
    server.on('connection', (socket) => {
      this.connections += 1;
      this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    });
  }

  async listen() {
    this.server.keepAliveTimeout = 0;
    await once(this.server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }), 'listening');
    this.url = `http://127.0.0.1:${this.server.address().port}`;
    return this;
  }

  addDevice(token, address, more) {
    this.devices.set(token, Object.assign(new Device(token, address), more));
    return this.devices.get(token);
  }

  #cutConnections() {
    this.#sockets.forEach((socket) => socket.destroy());
  }

  /** Gives the faults. */
  close() {
    this.server.close();
    this.#cutConnections();
    return this.faults;
  }

  async #serve(request, response) {
    const bytes = await buffer(request).catch(() => undefined);
    if (!bytes) return;
    if (this.isBroken) return this.#cutConnections();
    const call = { path: request.url, headers: request.headers, bytes, session: request.stream?.session, isOpen: true };
    response.once('close', () => (call.isOpen = false));
    let answer;
    try {
      demand(request.method === 'POST', { status: 405 });
      answer = await this.answer(call);
    } catch (error) {
      this.faults.push(`${this.constructor.name}: ${error.message}`);
      answer = error.answer ?? { status: 400 };
    }
    const { status, headers, body = '' } = answer;
    if (call.isOpen) response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
  }
}
