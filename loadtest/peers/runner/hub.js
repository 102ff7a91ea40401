// Tidings as a target, and its own harness as the generator.
import { createHmac, randomBytes } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startPostgres, startRedis } from './services.js';
import { HOST, freePort, until } from './stage.js';

/**
 * @import { Process, Stage } from './stage.js'
 *
 * @typedef {object} Report The part of the harness's JSON that is used here.
 * @property {string} userPrefix
 * @property {Record<string, number>} figures
 * @property {Record<string, { p50Ms: number, p99Ms: number }>} latencies
 * @property {Record<string, number>} faults
 * @property {Record<string, number>} errors
 * @property {{ measured: boolean, memoryMib: number[] }[]} timeline
 */

/** @param {Record<string, number>} counts Faults or errors, any of which voids a run's figures. */
export function ensureClean(counts) {
  const found = Object.entries(counts).filter(([, count]) => count > 0);
  if (found.length > 0) throw new Error(found.map(([name, count]) => `${name}: ${count}`).join(', '));
}

export class Hub {
  /** @type {number[]} */
  ports = [];
  /** @type {Process[]} */
  #nodes = [];
  /** Lines as `tidings tenant create` prints them. @type {string[]} */
  #tenants = [];
  /** The command line of `psql`, on Postgres. @type {(string | number)[] | undefined} */
  psql;

  /** @param {Stage} stage */
  constructor(stage) {
    const key = () => randomBytes(32).toString('base64');
    this.stage = stage;
    /** @type {Record<string, string>} */
    this.env = {
      TIDINGS_DATA_DIR: join(stage.folder, 'tidings'),
      TIDINGS_RATE_LIMITS: 'off',
      // No peer logs its requests.
      TIDINGS_LOG: 'warn',
      TIDINGS_JWT_SECRET: key(),
      TIDINGS_SERVER_KEY: key(),
      TIDINGS_ENCRYPTION_KEYS: key(),
    };
  }

  /**
   * @param {Stage} stage
   * @param {string} target `tidings-sqlite` or `tidings-postgres`
   */
  static async start(stage, target, { nodes = 1, tenants = 1, away = 0 } = {}) {
    const hub = new Hub(stage);
    if (target === 'tidings-postgres') {
      const postgres = await startPostgres(stage, away);
      hub.psql = postgres.psql;
      hub.env.TIDINGS_DATABASE_URL = postgres.url;
      hub.env.TIDINGS_REDIS_URL = `redis://${HOST}:${await startRedis(stage, away)}`;
    }
    hub.#tenants.push(JSON.stringify({ id: 'default', jwtSecret: hub.env.TIDINGS_JWT_SECRET, serverKey: hub.env.TIDINGS_SERVER_KEY }));
    for (let number = 1; number < tenants; number++) {
      hub.#tenants.push(await stage.run([stage.setup.hub, 'tenant', 'create', `t${number}`], { env: hub.env }));
    }
    await hub.#startNodes(nodes);
    return hub;
  }

  /** @param {number} count */
  async #startNodes(count) {
    while (this.ports.length < count) {
      const port = await freePort();
      const command = [this.stage.setup.hub, 'serve', '--listen', `${HOST}:${port}`];
      this.#nodes.push(await this.stage.serve(port, command, { env: this.env }));
      this.ports.push(port);
      await until('the hub to be ready', async () => (await fetch(`http://${HOST}:${port}/readyz`)).ok);
    }
  }

  /** Sheds what the set-up left in the nodes' memory, which sockets could otherwise reuse unseen. */
  async restart() {
    for (const node of this.#nodes.splice(0)) await node.stop();
    await this.#startNodes(this.ports.splice(0).length);
  }

  /** @param {string} user */
  token(user) {
    const parts = [{ alg: 'HS256', typ: 'JWT' }, { sub: user, exp: Math.floor(Date.now() / 1000) + 7200 }];
    const text = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
    return `${text}.${createHmac('sha256', this.env.TIDINGS_JWT_SECRET).update(text).digest('base64url')}`;
  }

  /**
   * @param {string | null} user Null for the backend.
   * @param {string} path
   * @param {{ body?: object, method?: string, port?: number }} [request]
   * @returns {Promise<any>}
   */
  async call(user, path, { body, method = body ? 'POST' : 'GET', port = this.ports[0] } = {}) {
    const credential = user === null ? this.env.TIDINGS_SERVER_KEY : this.token(user);
    const headers = { authorization: `Bearer ${credential}`, 'content-type': 'application/json' };
    const response = await fetch(`http://${HOST}:${port}${path}`, { method, headers, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${await response.text()}`);
    return response.status === 204 ? null : response.json();
  }

  /**
   * Runs `tidings-loadtest` against the nodes.
   * @param {string} scenario With its options, separated by spaces.
   * @param {string} [beforeMeasuring] A shell command.
   * @returns {Promise<Report>}
   */
  async load(scenario, beforeMeasuring) {
    const urls = this.ports.map((port) => `http://${HOST}:${port}`).join();
    const command = [this.stage.tool('tidings-loadtest'), ...scenario.split(' '), '--json', '-', '--url', urls];
    command.push('--pid', this.stage.pids.join(), '--tenants', String(this.#tenants.length));
    if (beforeMeasuring) command.push('--before-measuring', beforeMeasuring);
    const env = { TIDINGS_LOADTEST_TENANTS: this.#tenants.join('\n') };
    const report = JSON.parse(await this.stage.run(command, { env, statuses: [0, 1, 3] }));
    ensureClean({ ...report.faults, ...report.errors });
    return report;
  }

  /**
   * Runs several harnesses at once. None measures before all have connected, so their figures hold at one moment.
   * @param {string[]} scenarios
   */
  async loadTogether(scenarios) {
    const { folder } = this.stage;
    const flag = (/** @type {number | string} */ name) => join(folder, `flag-${name}`);
    const barrier = (/** @type {number} */ index) =>
      `touch '${flag(index)}'; while [ -d '${folder}' ] && [ ! -e '${flag('go')}' ]; do sleep 0.1; done`;
    const release = async () => {
      const arrived = () => !existsSync(folder) || scenarios.every((_, index) => existsSync(flag(index)));
      await until('all generators to connect', arrived, 900);
      writeFileSync(flag('go'), '');
    };
    const loads = scenarios.map((scenario, index) => this.load(scenario, barrier(index)));
    const [reports] = await Promise.all([Promise.all(loads), release()]);
    return reports;
  }

  /**
   * Creates a group that anyone may watch, and gives its id.
   * @param {string} owner Its only member.
   * @returns {Promise<string>}
   */
  async createOpenGroup(owner) {
    const body = { type: 'group', visibility: 'open', memberIds: [owner] };
    return (await this.call(null, '/v1/conversations', { body })).id;
  }

  /** The shell command that does at once what autovacuum would do to a seeded database within minutes. */
  get settle() {
    return this.psql && `${this.psql.map((word) => `'${word}'`).join(' ')} -c 'VACUUM ANALYZE' -c CHECKPOINT`;
  }
}
