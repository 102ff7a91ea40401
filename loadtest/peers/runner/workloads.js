// Every workload: the targets it runs on, and how one run turns into figures.
import { deepStrictEqual } from 'node:assert';
import { join } from 'node:path';
import { Hub } from './hub.js';
import { PEERS } from './prepare.js';
import { median } from './scorecard.js';
import { Stage, freePort } from './stage.js';
import { streams } from './streams.js';
import { tenfold } from './tenfold.js';
import { runYardstick } from './yardstick.js';

/**
 * @typedef {Record<string, number>} Figures
 *
 * @typedef {object} Workload
 * @property {string} about
 * @property {string[]} targets Those that run by default.
 * @property {string[]} [others] Those that run only when named.
 * @property {number[]} [cases] Each gets a run of its own, and stands before the names of that run's figures.
 * @property {(stage: Stage, target: string, size: number) => Promise<Figures>} run
 */

export const [POSTGRES, SQLITE] = ['tidings-postgres', 'tidings-sqlite'];
export const TARGETS = [POSTGRES, SQLITE, 'socketio', 'nats', 'uws', 'uws-deferred', 'axum'];
export const HISTORY_CALLS = ['list', 'unread', 'search common', 'search rare', 'resume'];
/** Well within one generator's open files. */
const SOCKETS_PER_GENERATOR = 15_000;

/** @param {Stage} stage @param {number} size */
const scaled = (stage, size) => (stage.setup.quick ? Math.max(size / 100, Math.min(size, 200)) : size);
/** @param {Stage} stage */
const timed = ({ setup }) => `--warmup ${setup.quick ? 0 : 2}s --duration ${setup.seconds}s`;

/**
 * @param {string} workload
 * @param {string} about
 * @param {string[]} targets
 * @returns {[string, Workload]}
 */
function shared(workload, about, targets) {
  const sockets = workload.startsWith('idle') ? 10_000 : 1000;
  const room = workload.startsWith('room') || workload === 'idle-burst';
  /** @type {Workload['run']} */
  const run = (stage, target) => runYardstick(stage, target, { workload, room, sockets: scaled(stage, sockets) });
  return [workload, { about, targets, others: TARGETS, run }];
}

/** @type {Workload['run']} */
const randomIds = (stage, target) =>
  runYardstick(stage, target, { workload: 'dm-saturated', room: false, sockets: scaled(stage, 1000), env: { RANDOM_IDS: '1' } });

/** The round trip to Postgres and to Redis in the `far` workloads, in milliseconds, and their messages a second. */
const [AWAY, FAR_RATE] = [2, 300];

/**
 * @param {string} workload
 * @param {(stage: Stage) => number} sockets
 * @returns {Workload['run']}
 */
const far = (workload, sockets) => (stage, target, nodes) =>
  runYardstick(stage, target, { workload, room: workload.startsWith('room'), sockets: sockets(stage), rate: FAR_RATE, nodes, away: AWAY });

/** A pair for each message. The hub restarts once they are made. @param {Stage} stage */
const coldSockets = ({ setup }) => 2 * FAR_RATE * (setup.seconds + (setup.quick ? 1 : 3));

/** @type {Workload['run']} */
async function inbox(stage, target, conversations) {
  const hub = await Hub.start(stage, target);
  const sizes = `--conversations ${scaled(stage, conversations)} --messages ${scaled(stage, conversations > 200 ? 100_000 : 10_000)}`;
  const user = `${(await hub.load(`history ${sizes} --samples 1`)).userPrefix}-history-0`;
  const schema = join(PEERS, 'servers/usual-plan/schema.sql');
  await stage.run([...(hub.psql ?? []), '-f', schema, '-c', 'VACUUM ANALYZE', '-c', 'CHECKPOINT']);
  const [ports, path] = [[hub.ports[0], await freePort()], '/v1/conversations'];
  const env = { DATABASE_URL: hub.env.TIDINGS_DATABASE_URL, JWT_SECRET: hub.env.TIDINGS_JWT_SECRET };
  await stage.serve(ports[1], [stage.tool('usual-plan'), ports[1]], { env });

  /** @param {{ id: string, lastMessage: { id: string }, me: { unreadCount: number }, members: [] }} item */
  const gist = (item) => [item.id, item.lastMessage.id, item.me.unreadCount, item.members.length];
  const [ours, theirs] = await Promise.all(ports.map((port) => hub.call(user, path, { port })));
  deepStrictEqual(theirs.items.map(gist), ours.items.map(gist));

  const stopwatch = [stage.tool('stopwatch'), stage.setup.quick ? 5 : 200, path, ...ports];
  const [ms, usualMs] = JSON.parse(await stage.run(stopwatch, { env: { TOKEN: hub.token(user) } }));
  return { ms, usualMs };
}

/** @type {Workload['run']} */
async function group(stage, target, members) {
  const hub = await Hub.start(stage, target);
  const scenario = members === 2 ? 'direct --users 2' : `room --users 10 --members ${scaled(stage, members)}`;
  const { figures, latencies } = await hub.load(`${scenario} --rate 200 ${timed(stage)}`);
  return { ackMs: latencies.ack.p50Ms, cpuMicros: figures.cpuMicrosPerMessage };
}

/** @type {Workload['run']} */
async function growth(stage, target) {
  const hub = await Hub.start(stage, target);
  const totals = [100_000, 1_000_000];
  const sizes = `--messages ${scaled(stage, 10_000)} --grow-to ${totals.map((total) => scaled(stage, total))}`;
  const { latencies } = await hub.load(`history ${sizes} --samples ${stage.setup.quick ? 3 : 100}`, hub.settle);
  /** @param {number} total */
  const at = (total) => HISTORY_CALLS.map((call) => [`${total} ${call}`, latencies[`${call} at ${scaled(stage, total)}`].p50Ms]);
  return Object.fromEntries(totals.flatMap(at));
}

/** @type {Workload['run']} */
async function search(stage, target, messages) {
  const hub = await Hub.start(stage, target);
  const { latencies } = await hub.load(`history --messages ${scaled(stage, messages)} --samples 20`, hub.settle);
  return { commonMs: latencies['search common'].p50Ms, rareMs: latencies['search rare'].p50Ms };
}

/** Offers each node more sockets than it takes. @type {Workload['run']} */
async function sockets(stage, target, nodes) {
  const hub = await Hub.start(stage, target, { nodes });
  const offered = nodes * scaled(stage, 20_000);
  const generators = Math.max(2, Math.ceil(offered / SOCKETS_PER_GENERATOR));
  const scenario = `idle --fill --users ${Math.ceil(offered / generators)} --duration 2s`;
  const reports = await hub.loadTogether(Array(generators).fill(scenario));
  const memory = reports.flatMap((report) => report.timeline.map((sample) => sum(sample.memoryMib.slice(-1 - nodes, -1))));
  return { held: sum(reports.map((report) => report.figures.sockets)), offered, peakMib: Math.max(...memory) };
}

/** The messages a second in the `live` workloads. */
const LIVE_RATE = 5;
/** The warm-up outlasts the hub's last `viewers` frame, which comes up to 3 s after the last viewer. */
const LIVE_PLAN = { workload: 'live', room: true, rate: LIVE_RATE, warmupSeconds: 4 };

/** Gives the size of the frame in which the hub delivers a message to a viewer. @param {Stage} stage */
async function hubFrameBytes(stage) {
  const probe = new Stage({ ...stage.setup, quick: true, seconds: 1 });
  try {
    return (await runYardstick(probe, SQLITE, { ...LIVE_PLAN, sockets: 2 })).frameBytes;
  } finally {
    await probe.close();
  }
}

/** A bare peer adds no envelope, so its bodies are as long as the hub's whole frames. @type {Workload['run']} */
async function live(stage, target) {
  const bodyBytes = target === POSTGRES || target === SQLITE ? undefined : await hubFrameBytes(stage);
  return runYardstick(stage, target, { ...LIVE_PLAN, sockets: scaled(stage, 15_000), bodyBytes });
}

/** Several generators watch one room on three nodes, and share the sending. @type {Workload['run']} */
async function liveNodes(stage, target, viewers) {
  const hub = await Hub.start(stage, target, { nodes: 3 });
  const room = await hub.createOpenGroup('owner');
  const generators = Math.ceil(viewers / SOCKETS_PER_GENERATOR);
  const users = scaled(stage, viewers) / generators;
  const scenarios = Array.from({ length: generators }, (_, index) => {
    const rate = Math.floor((LIVE_RATE + index) / generators);
    return `live --conversation ${room} --users ${users} --rate ${rate} ${timed(stage)}`;
  });
  const reports = await hub.loadTogether(scenarios);
  const worst = (/** @type {'p50Ms' | 'p99Ms'} */ name) => Math.max(...reports.map((report) => report.latencies.delivery[name]));
  return {
    deliveriesPerSecond: sum(reports.map((report) => report.figures.deliveriesPerSecond)),
    // Each generator divides all of the servers' CPU by its own share of the deliveries.
    cpuMicrosPerDelivery: median(reports.map((report) => report.figures.cpuMicrosPerDelivery)) / generators,
    p50Ms: worst('p50Ms'),
    p99Ms: worst('p99Ms'),
  };
}

/** @param {number} users @param {number} away @returns {Workload['run']} */
const storm = (users, away) => async (stage, target) => {
  const hub = await Hub.start(stage, target, { away });
  const { figures } = await hub.load(`storm --users ${scaled(stage, users)}`);
  return { seconds: figures.resumeSeconds };
};

/** @param {'nodes' | 'tenants'} what @returns {Workload['run']} */
const writes = (what) => async (stage, target, count) => {
  const hub = await Hub.start(stage, target, { [what]: count });
  const users = scaled(stage, 1000);
  const { figures } = await hub.load(`direct --users ${users} --in-flight ${users / 2} ${timed(stage)}`);
  return { messagesPerSecond: figures.messagesPerSecond, cpuMicros: figures.cpuMicrosPerMessage };
};

/** @type {Workload['run']} */
async function soak(stage, target) {
  const hub = await Hub.start(stage, target);
  const { timeline } = await hub.load(`mixed --users ${scaled(stage, 1000)} --rate 300 --duration ${stage.setup.soakSeconds}s`);
  // The node is the last process before the harness.
  const memory = timeline.filter((sample) => sample.measured).map((sample) => sample.memoryMib.at(-2) ?? NaN);
  const tenth = (/** @type {number} */ index) =>
    median(memory.slice(Math.floor((index * memory.length) / 10), Math.ceil(((index + 1) * memory.length) / 10)));
  return Object.fromEntries([...Array(10).keys()].map((index) => [`mibInTenth${index + 1}`, tenth(index)]));
}

/** @param {number[]} values */
const sum = (values) => values.reduce((total, value) => total + value, 0);
const againstSocketIo = { targets: [POSTGRES, 'socketio'] };
const eitherStore = { targets: [POSTGRES], others: [SQLITE] };

/** @type {Record<string, Workload>} */
export const WORKLOADS = {
  'far-pairs': { about: '100 pairs that span the nodes, 300 messages/s', ...againstSocketIo, cases: [1, 4, 8], run: far('dm-paced', () => 200) },
  'far-room': { about: 'a room of 20 on all nodes, 300 messages/s', targets: [POSTGRES], cases: [4], run: far('room-paced', () => 20) },
  'far-cold': { about: 'each message to a new conversation', targets: [POSTGRES], cases: [1, 4], run: far('dm-paced', coldSockets) },
  'far-saturated': { about: '500 pairs, one message in flight each', ...againstSocketIo, cases: [1, 4], run: far('dm-saturated', () => 1000) },
  'far-storm': { about: '3,000 sockets resume at once', targets: [POSTGRES], run: storm(3000, AWAY) },
  ...Object.fromEntries([
    shared('dm-saturated', '500 pairs, one message in flight each', [POSTGRES, 'socketio', SQLITE, 'nats']),
    shared('dm-paced', '500 pairs, 500 messages/s', [POSTGRES, 'socketio']),
    shared('room-paced', 'a room of 1,000, 20 messages/s', [POSTGRES, 'nats', SQLITE, 'uws']),
    shared('room-saturated', 'a room of 1,000, 64 messages in flight', [POSTGRES, 'nats', SQLITE, 'uws', 'uws-deferred']),
    shared('idle', '10,000 quiet sockets', [SQLITE, 'axum', 'uws']),
    shared('idle-burst', '10,000 quiet sockets, after a 64 KiB message to all', [SQLITE, 'axum']),
  ]),
  live: { about: '15,000 viewers of one room, 5 messages/s', targets: [POSTGRES, 'uws', SQLITE], others: ['uws-deferred', 'axum'], run: live },
  'live-nodes': { about: '30,000 viewers of one room on 3 nodes, 5 messages/s', targets: [POSTGRES], cases: [30_000], run: liveNodes },
  'dm-random-ids': { about: 'dm-saturated with random clientIds', targets: [SQLITE], others: [POSTGRES], run: randomIds },
  inbox: { about: 'the first page, against the usual plan', targets: [POSTGRES], cases: [200, 10_000], run: inbox },
  group: { about: 'a group of 10,000 with 10 online, against a pair', ...eitherStore, cases: [2, 10_000], run: group },
  growth: { about: "one user's calls at 100,000 and 1 million stored messages", ...eitherStore, run: growth },
  search: { about: "search over one's own messages", ...eitherStore, cases: [10_000, 100_000], run: search },
  sockets: { about: 'the most sockets on 1 and 3 nodes', targets: [POSTGRES], cases: [1, 3], run: sockets },
  storm: { about: '10,000 sockets resume at once', ...eitherStore, run: storm(10_000, 0) },
  nodes: { about: 'writes with 1, 2 and 4 nodes', targets: [POSTGRES], cases: [1, 2, 4], run: writes('nodes') },
  tenants: { about: 'writes with 1 and 100 tenants', ...eitherStore, cases: [1, 100], run: writes('tenants') },
  streams: { about: '50 pieces a second in each of 100 conversations', targets: [POSTGRES, SQLITE], run: streams },
  tenfold: { about: 'calls whose cost may grow, at one size and ten times that', targets: [POSTGRES, SQLITE], cases: [1, 10], run: tenfold },
  soak: { about: 'memory over a long mixed load; runs only when named', ...eitherStore, run: soak },
};
