// Assistants that answer piece by piece, each to a reader on a socket.
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Hub } from './hub.js';
import { HOST, until } from './stage.js';

/** @import { Stage } from './stage.js' */

const PIECES_PER_SECOND = 50;
const PIECE = 'word ';

/**
 * Opens a socket, and counts the pieces in its raw bytes.
 * @param {Hub} hub
 * @param {string} user
 */
async function listen(hub, user) {
  const handshake = { connection: 'upgrade', upgrade: 'websocket', 'sec-websocket-version': '13' };
  const headers = { ...handshake, 'sec-websocket-key': `${'A'.repeat(22)}==`, authorization: `Bearer ${hub.token(user)}` };
  const [, socket] = await once(request({ host: HOST, port: hub.ports[0], path: '/v1/ws', headers }).end(), 'upgrade');
  const connect = Buffer.from('{"type":"connect"}');
  // A text frame whose mask is all zeros.
  socket.write(Buffer.concat([Buffer.from([0x81, 0x80 | connect.length, 0, 0, 0, 0]), connect]));
  await once(socket, 'data');
  const reader = { pieces: 0, socket };
  let rest = '';
  socket.on('data', (/** @type {Buffer} */ bytes) => {
    const parts = (rest + bytes.toString('latin1')).split('"message.appended"');
    reader.pieces += parts.length - 1;
    rest = parts[parts.length - 1];
  });
  return reader;
}

/**
 * @param {Stage} stage
 * @param {string} target
 * @returns {Promise<Record<string, number>>}
 */
export async function streams(stage, target) {
  const hub = await Hub.start(stage, target);
  const [count, pieces] = [stage.setup.quick ? 4 : 100, 2 * stage.setup.seconds * PIECES_PER_SECOND];
  const options = { host: HOST, port: hub.ports[0], method: 'POST', agent: new Agent({ keepAlive: true }) };
  const headers = { authorization: `Bearer ${hub.token('assistant')}` };
  const talks = await Promise.all(Array.from({ length: count }, async (_, index) => {
    const { id } = await hub.call('assistant', '/v1/conversations', { body: { memberIds: [`u${index}`] } });
    const message = await hub.call('assistant', `/v1/conversations/${id}/messages`, { body: { streaming: true } });
    return { path: `/v1/messages/${message.id}/append`, reader: await listen(hub, `u${index}`) };
  }));

  /** From when each piece was due until it was stored. @type {number[]} */
  const delays = [];
  const began = performance.now();
  await Promise.all(talks.map(async ({ path }, index) => {
    for (let piece = 0; piece < pieces; piece++) {
      const due = began + ((piece + index / count) * 1000) / PIECES_PER_SECOND;
      if (due > performance.now()) await sleep(due - performance.now());
      const body = JSON.stringify({ offset: piece * PIECE.length, text: PIECE });
      const [response] = await once(request({ ...options, path, headers }).end(body), 'response');
      if (response.statusCode !== 200) throw new Error(`an append got ${response.statusCode}`);
      await once(response.resume(), 'end');
      delays.push(performance.now() - due);
    }
  }));
  const piecesPerSecond = (1000 * delays.length) / (performance.now() - began);
  await until('every piece to reach its reader', async () => talks.every(({ reader }) => reader.pieces === pieces));
  talks.forEach(({ reader }) => reader.socket.destroy());
  options.agent.destroy();
  delays.sort((a, b) => a - b);
  return { piecesPerSecond, p50Ms: delays[delays.length >> 1], p99Ms: delays[Math.floor(delays.length * 0.99)] };
}
