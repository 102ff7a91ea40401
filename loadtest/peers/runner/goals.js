// The speed targets. Each is a ratio of two figures from the same round.
import { HISTORY_CALLS, POSTGRES, SQLITE } from './workloads.js';

/**
 * @typedef {[workload: string, target: string, figure: string]} Source
 *
 * @typedef {object} Goal
 * @property {string} title
 * @property {string} unit
 * @property {Source} ours
 * @property {Source} base
 * @property {string} baseName
 * @property {number} [limit] The highest ratio that meets the target. Without one, the ratio is only reported.
 * @property {boolean} [strict] The ratio must stay below the limit.
 */

/** @type {Record<string, string>} */
const NAMES = {
  [POSTGRES]: 'Postgres',
  [SQLITE]: 'SQLite',
  socketio: 'Socket.IO',
  nats: 'NATS',
  axum: 'bare axum',
  uws: 'uWebSockets',
  'uws-deferred': 'uWebSockets, batching',
};
const CPU = 'cpuMicrosPerDelivery';

/** @type {(title: string, unit: string, ours: Source, peer: string, limit?: number) => Goal} */
const againstPeer = (title, unit, ours, peer, limit) => {
  return { title, unit, ours, base: [ours[0], peer, ours[2]], baseName: NAMES[peer], limit };
};

/** @type {(title: string, unit: string, ours: Source, figure: string, baseName: string, limit?: number) => Goal} */
const againstFigure = (title, unit, ours, figure, baseName, limit) => {
  return { title: `${title} (${NAMES[ours[1]]})`, unit, ours, base: [ours[0], ours[1], figure], baseName, limit };
};

/** @param {string} pace @param {string[]} beside */
function room(pace, beside) {
  /** @type {(store: string, peer: string, limit?: number) => Goal} */
  const goal = (store, peer, limit) =>
    againstPeer(`Room of 1,000, ${pace}, CPU per delivery (${NAMES[store]})`, 'µs', [`room-${pace}`, store, CPU], peer, limit);
  return [goal(POSTGRES, 'nats', 0.75), goal(SQLITE, 'nats', 0.75), ...beside.map((peer) => goal(SQLITE, peer))];
}

/** @param {string} store */
const onStore = (store) => [
  againstFigure('Send to 10,000 with 10 online, time', 'ms', ['group', store, '10000 ackMs'], '2 ackMs', 'a direct message', 2),
  againstFigure('Send to 10,000 with 10 online, CPU', 'µs', ['group', store, '10000 cpuMicros'], '2 cpuMicros', 'a direct message', 2),
  ...HISTORY_CALLS.map((call) =>
    againstFigure(`At 1 million messages: ${call}`, 'ms', ['growth', store, `1000000 ${call}`], `100000 ${call}`, '100,000 messages', 1.5),
  ),
  againstFigure('Memory in the soak’s last tenth', 'MiB', ['soak', store, 'mibInTenth10'], 'mibInTenth6', 'the sixth tenth', 1.05),
];

/** @type {(title: string, workload: string, nodes: number, limit: number) => Goal} */
const againstOneNode = (title, workload, nodes, limit) => {
  const base = /** @type {Source} */ (['far-pairs', POSTGRES, '1 p50Ms']);
  return { title: `2 ms away: ${title}`, unit: 'ms', ours: [workload, POSTGRES, `${nodes} p50Ms`], base, baseName: 'one warm node', limit };
};

const afterBurst = againstPeer('Memory per socket after 64 KiB to all', 'KiB', ['idle-burst', SQLITE, 'kibPerSocket'], 'axum');

/** @type {Goal[]} */
export const GOALS = [
  againstOneNode('pairs that span 4 nodes', 'far-pairs', 4, 2),
  againstOneNode('pairs that span 8 nodes', 'far-pairs', 8, 2),
  againstOneNode('a room that 4 nodes write to', 'far-room', 4, 2.5),
  againstOneNode('cold conversations, 1 node', 'far-cold', 1, 1.75),
  againstOneNode('cold conversations, 4 nodes', 'far-cold', 4, 2.75),
  againstFigure('2 ms away: time per message, 4 nodes saturated', 'µs', ['far-saturated', POSTGRES, '4 microsPerDelivery'], '1 microsPerDelivery', 'one node', 1 / 0.8),
  againstPeer('2 ms away: CPU per message, 4 nodes', 'µs', ['far-saturated', POSTGRES, `4 ${CPU}`], 'socketio', 0.2),
  againstPeer('2 ms away: median latency, 4 nodes', 'ms', ['far-pairs', POSTGRES, '4 p50Ms'], 'socketio'),
  againstPeer('Direct messages, CPU each (Postgres)', 'µs', ['dm-saturated', POSTGRES, CPU], 'socketio', 0.2),
  againstPeer('Direct messages, CPU each (SQLite)', 'µs', ['dm-saturated', SQLITE, CPU], 'nats', 1.5),
  {
    ...againstPeer('The same with random clientIds', 'µs', ['dm-random-ids', SQLITE, CPU], 'nats'),
    base: ['dm-saturated', 'nats', CPU],
  },
  ...room('paced', ['uws']),
  ...room('saturated', ['uws', 'uws-deferred']),
  againstPeer('15,000 viewers, CPU per delivery (Postgres)', 'µs', ['live', POSTGRES, CPU], 'uws', 1.1),
  againstPeer('15,000 viewers, CPU per delivery (SQLite)', 'µs', ['live', SQLITE, CPU], 'uws', 1.1),
  againstPeer('15,000 viewers, p99 latency (SQLite)', 'ms', ['live', SQLITE, 'p99Ms'], 'uws'),
  againstPeer('15,000 viewers, size of a frame', 'bytes', ['live', SQLITE, 'frameBytes'], 'uws'),
  againstPeer('Median latency at 500/s (Postgres)', 'ms', ['dm-paced', POSTGRES, 'p50Ms'], 'socketio', 1),
  { ...againstPeer('p99 latency at 500/s (Postgres)', 'ms', ['dm-paced', POSTGRES, 'p99Ms'], 'socketio', 1), strict: true },
  againstPeer('Memory per idle socket', 'KiB', ['idle', SQLITE, 'kibPerSocket'], 'axum', 1.5),
  againstPeer('Memory per idle socket', 'KiB', ['idle', SQLITE, 'kibPerSocket'], 'uws'),
  { ...afterBurst, base: ['idle', 'axum', 'kibPerSocket'], baseName: 'bare axum, idle', limit: 1.5 },
  afterBurst,
  againstFigure('Inbox page, 200 conversations', 'ms', ['inbox', POSTGRES, '200 ms'], '200 usualMs', 'the usual plan'),
  againstFigure('Inbox page, 10,000 conversations', 'ms', ['inbox', POSTGRES, '10000 ms'], '10000 usualMs', 'the usual plan', 1),
  ...onStore(POSTGRES),
  ...onStore(SQLITE),
];
