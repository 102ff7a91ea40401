// Starts a real hub for a test, signs tokens for it, and calls its REST API without the client.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { SignJWT, decodeJwt } from 'jose';

export const ROOT = fileURLToPath(new URL('../../../..', import.meta.url));
export const BINARY = process.env.TIDINGS_BIN ?? join(ROOT, 'target/debug/tidings');
export const JWT_SECRET = 'the-jwt-secret-of-the-client-tests';
export const SERVER_KEY = 'the-server-key-of-the-client-tests';

export function tokenFor(user, { seconds = 3600, secret = JWT_SECRET, ...more } = {}) {
  const claims = { sub: user, exp: Math.ceil(Date.now() / 1000) + seconds, jti: crypto.randomUUID(), ...more };
  return new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(secret));
}

/** A token of a tenant that names its users by the claim `uid`. Its `sub` says nothing of who they are. */
export const uidTokenFor = (uid, sub = 'the-same-for-all') => tokenFor(sub, { uid });

/** Stands in for such a tenant: turns a request's headers into those that the hub takes for the same user. */
export async function byUid(headers) {
  const name = Object.keys(headers).find((it) => it.toLowerCase() === 'authorization');
  if (!name) return headers;
  const { uid } = decodeJwt(headers[name].replace('Bearer ', ''));
  return { ...headers, [name]: `Bearer ${await tokenFor(uid)}` };
}

/** The real binary, on a throwaway folder. It ends with the test. */
export class Hub {
  #process;

  static async start(t, settings = {}) {
    const hub = new Hub();
    hub.folder = mkdtempSync(join(tmpdir(), 'tidings-client-'));
    hub.env = {
      TIDINGS_LISTEN: '127.0.0.1:0',
      TIDINGS_DATA_DIR: join(hub.folder, 'data'),
      TIDINGS_JWT_SECRET: JWT_SECRET,
      TIDINGS_SERVER_KEY: SERVER_KEY,
      TIDINGS_RATE_LIMITS: 'off',
      TIDINGS_LOG: 'error',
      ...settings,
    };
    t.after(async () => {
      await hub.kill();
      rmSync(hub.folder, { recursive: true });
    });
    await hub.launch();
    return hub;
  }

  /** Each launch gets a new port. Clients keep their address by going through a `Link`. */
  async launch() {
    this.#process = spawn(BINARY, ['serve'], { env: this.env, stdio: ['ignore', 'pipe', 'inherit'] });
    this.url = await new Promise((resolve, reject) => {
      createInterface(this.#process.stdout).once('line', (line) => resolve(line.match(/http:\S+/)[0]));
      this.#process.once('exit', () => reject(new Error('the hub did not start')));
      this.#process.once('error', (cause) => reject(new Error('run `cargo build`, or set TIDINGS_BIN', { cause })));
    });
  }

  async kill(signal = 'SIGKILL') {
    this.url = undefined;
    if (this.#process.kill(signal)) await once(this.#process, 'exit');
  }

  /** Calls the API without the client: as a user, or with `null` as the backend. */
  async call(user, method, route, json) {
    const headers = { Authorization: `Bearer ${user === null ? SERVER_KEY : await tokenFor(user)}` };
    const response = await fetch(`${this.url}/v1${route}`, { method, headers, body: JSON.stringify(json) });
    const answer = response.status === 204 ? undefined : await response.json();
    if (!response.ok) throw Object.assign(new Error(`${method} ${route}: ${answer.detail}`), answer);
    return answer;
  }

  async list(user, route) {
    const items = [];
    for (let token = ''; token !== null;) {
      const page = await this.call(user, 'GET', `${route}${route.includes('?') ? '&' : '?'}pageToken=${token}`);
      items.push(...page.items);
      token = page.nextPageToken;
    }
    return items;
  }

  async group(owner, ...memberIds) {
    return (await this.call(owner, 'POST', '/conversations', { type: 'group', memberIds })).id;
  }

  async openGroup(...memberIds) {
    return (await this.call(null, 'POST', '/conversations', { type: 'group', visibility: 'open', memberIds })).id;
  }

  addMembers(id, memberIds) {
    return this.call(null, 'POST', `/conversations/${id}/members`, { memberIds });
  }

  say(user, id, body, more) {
    return this.call(user, 'POST', `/conversations/${id}/messages`, { body, ...more });
  }
}
