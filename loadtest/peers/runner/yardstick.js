// The workloads that the hub and its peers all get from the same generator.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Hub, ensureClean } from './hub.js';
import { PEERS, findProgram } from './prepare.js';
import { startPostgres, startRedis } from './services.js';
import { HOST, freePort, until } from './stage.js';

/**
 * @import { Stage } from './stage.js'
 * @typedef {{ protocol: string, ports: number[], env?: Record<string, string> }} Server
 * @typedef {{ nodes: number, away: number }} Layout How many nodes, and their round trip to the services in milliseconds.
 *
 * @typedef {object} Plan
 * @property {string} workload
 * @property {number} sockets
 * @property {boolean} room Whether all share one conversation.
 * @property {number} [rate]
 * @property {number} [bodyBytes]
 * @property {number} [warmupSeconds]
 * @property {Record<string, string>} [env]
 */

const FIRST_ROOM_USER = 100_000;
const server = (/** @type {string} */ path) => join(PEERS, 'servers', path);

/** @param {Stage} stage @param {Layout} layout @returns {Promise<Server>} */
async function startSocketIo(stage, { nodes, away }) {
  const [postgres, redis] = [await startPostgres(stage, away), await startRedis(stage, away)];
  const ports = [];
  await stage.run([...postgres.psql, '-f', server('socketio/schema.sql'), '-c', 'CHECKPOINT']);
  while (ports.length < nodes) {
    const port = await freePort();
    await stage.serve(port, [process.execPath, server('socketio/server.cjs'), port, redis, postgres.port], { env: { NODE_ENV: 'production' } });
    ports.push(port);
  }
  return { protocol: 'socketio', ports };
}

/** @type {Record<string, (stage: Stage, port: number) => Promise<string>>} Each starts a lone peer, and names its protocol. */
const PEER_STARTERS = {
  async nats(stage, port) {
    const [settings, clientPort] = [join(stage.folder, 'nats.conf'), await freePort()];
    const websocket = `websocket { listen: "${HOST}:${port}", no_tls: true, compression: false }`;
    writeFileSync(settings, `listen: "${HOST}:${clientPort}"\n${websocket}\njetstream {}\n`);
    await stage.serve(clientPort, [findProgram('nats-server'), '-c', settings, '-sd', stage.folder]);
    await createStream(clientPort);
    return 'nats';
  },
  async uws(stage, port) {
    await stage.serve(port, [process.execPath, server('uws/server.cjs'), port]);
    return 'plain';
  },
  async 'uws-deferred'(stage, port) {
    await stage.serve(port, [process.execPath, server('uws/server.cjs'), port], { env: { DEFER: '1' } });
    return 'plain';
  },
  async axum(stage, port) {
    await stage.serve(port, [stage.tool('axum-bare'), port]);
    return 'plain';
  },
};

/** The stream stores each message in a file, and only then republishes it. @param {number} port */
async function createStream(port) {
  const republish = { src: 'in.>', dest: 'out.>' };
  const stream = JSON.stringify({ name: 'CHAT', subjects: ['in.>'], storage: 'file', republish });
  const socket = connect(port, HOST);
  let answers = '';
  try {
    await once(socket, 'connect');
    socket.on('data', (text) => (answers += text)).on('error', () => socket.destroy());
    socket.write(`CONNECT {"verbose":false}\r\nSUB r 1\r\nPUB $JS.API.STREAM.CREATE.CHAT r ${stream.length}\r\n${stream}\r\n`);
    await until('the JetStream stream', () => answers.includes('"created"'));
  } finally {
    socket.destroy();
  }
}

/**
 * Starts the hub with the conversations that the generator expects.
 * @param {Stage} stage
 * @param {string} target
 * @param {number[][]} conversations The users of each.
 * @param {Layout} layout
 * @returns {Promise<Server>}
 */
async function startHub(stage, target, conversations, layout) {
  const hub = await Hub.start(stage, target, layout);
  /** @type {Record<number, [string, string]>} */
  const seats = {};
  const queue = conversations.values();
  const seatNext = async () => {
    for (const users of queue) {
      const [owner, ...others] = users.map((user) => `u${user}`);
      const body = { type: users.length > 2 ? 'group' : 'direct', memberIds: others.splice(0, 1000) };
      const { id } = await hub.call(owner, '/v1/conversations', { body });
      while (others.length > 0) {
        await hub.call(owner, `/v1/conversations/${id}/members`, { body: { memberIds: others.splice(0, 1000) } });
      }
      for (const user of users) seats[user] = [hub.token(`u${user}`), id];
    }
  };
  await Promise.all(Array.from({ length: 32 }, seatNext));
  return restartWithSeats(hub, 'tidings', seats);
}

/**
 * Starts the hub with one open group, whose only member is the first user, who sends.
 * @param {Stage} stage
 * @param {string} target
 * @param {number[]} users
 * @param {Layout} layout
 */
async function startHubForViewers(stage, target, users, layout) {
  const hub = await Hub.start(stage, target, layout);
  const id = await hub.createOpenGroup(`u${users[0]}`);
  return restartWithSeats(hub, 'tidings-viewer', Object.fromEntries(users.map((user) => [user, [hub.token(`u${user}`), id]])));
}

/**
 * @param {Hub} hub
 * @param {string} protocol
 * @param {Record<number, string[]>} seats Each user's token and conversation.
 * @returns {Promise<Server>}
 */
async function restartWithSeats(hub, protocol, seats) {
  await hub.restart();
  const file = join(hub.stage.folder, 'seats.json');
  writeFileSync(file, JSON.stringify(seats));
  return { protocol, ports: hub.ports, env: { SEATS: file } };
}

/**
 * @param {Stage} stage
 * @param {string} target
 * @param {Plan & Partial<Layout>} plan
 * @returns {Promise<Record<string, number>>}
 */
export async function runYardstick(stage, target, plan) {
  const { workload, sockets, room, rate, bodyBytes, warmupSeconds = 2, env, nodes = 1, away = 0 } = plan;
  /** @type {Server} */
  let running;
  if (target === 'socketio') {
    running = await startSocketIo(stage, { nodes, away });
  } else if (target in PEER_STARTERS) {
    const port = await freePort();
    running = { protocol: await PEER_STARTERS[target](stage, port), ports: [port] };
  } else {
    const everyone = Array.from({ length: sockets }, (_, index) => FIRST_ROOM_USER + index);
    const pairs = Array.from({ length: sockets / 2 }, (_, index) => [2 * index, 2 * index + 1]);
    if (workload === 'live') running = await startHubForViewers(stage, target, everyone, { nodes, away });
    else running = await startHub(stage, target, room ? [everyone] : pairs, { nodes, away });
  }
  const command = [stage.tool('yardstick'), running.protocol, running.ports.join(), workload, '--sockets', sockets];
  if (rate) command.push('--rate', rate);
  if (bodyBytes) command.push('--body-bytes', bodyBytes);
  command.push('--pids', stage.pids.join(), '--warmup-seconds', stage.setup.quick ? 0 : warmupSeconds, '--seconds', stage.setup.seconds);
  const { figures, faults } = JSON.parse(await stage.run(command, { env: { ...running.env, ...env } }));
  ensureClean(faults);
  return figures;
}
