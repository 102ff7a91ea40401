// Runs the real nodes that the push tests call.

import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { BINARY, JWT_SECRET, SERVER_KEY } from '../../../clients/js/test/support/hub.js';
import { run } from './databases.js';

export const encryptionKey = () => randomBytes(32).toString('base64');

/** A throwaway database with the nodes that serve it, and their log. */
export class Installation {
  nodes = [];
  log = '';

  static async create(database, binary = BINARY) {
    const site = Object.assign(new Installation(), { binary });
    site.folder = mkdtempSync(join(tmpdir(), 'tidings-push-'));
    site.database = await database(site.folder).catch((error) => {
      rmSync(site.folder, { recursive: true });
      throw error;
    });
    site.env = {
      TIDINGS_LISTEN: '127.0.0.1:0',
      TIDINGS_DATA_DIR: site.folder,
      TIDINGS_JWT_SECRET: JWT_SECRET,
      TIDINGS_SERVER_KEY: SERVER_KEY,
      TIDINGS_ENCRYPTION_KEYS: encryptionKey(),
      TIDINGS_RATE_LIMITS: 'off',
      TIDINGS_LOG: 'warn',
      TIDINGS_PUSH_ALLOW_PRIVATE: 'true',
      TIDINGS_WEBHOOKS_ALLOW_PRIVATE: 'true',
      ...site.database.env,
    };
    return site;
  }

  /** Starts one more node. Calls go to the first of `nodes`. */
  async launch() {
    const node = spawn(this.binary, ['serve'], { env: this.env, stdio: ['ignore', 'pipe', 'pipe'] });
    this.nodes.push(node);
    node.stderr.setEncoding('utf8').on('data', (text) => (this.log += text));
    node.url = await new Promise((resolve, reject) => {
      createInterface(node.stdout).once('line', (line) => resolve(line.match(/http:\S+/)[0]));
      node.once('close', () => reject(new Error(`the hub did not start: ${this.log}`)));
      node.once('error', (cause) => reject(new Error('run `cargo build`, or set TIDINGS_BIN', { cause })));
    });
  }

  /** Stops the oldest node. */
  async stop(signal = 'SIGTERM') {
    const node = this.nodes.shift();
    if (node.kill(signal)) await once(node, 'close');
  }

  async restart(env, signal) {
    await this.stop(signal);
    Object.assign(this.env, env);
    await this.launch();
  }

  command(...args) {
    return run(this.binary, args, this.env);
  }

  async remove() {
    while (this.nodes.length > 0) await this.stop('SIGKILL');
    await this.database.drop();
    rmSync(this.folder, { recursive: true });
  }
}
