// A local stand-in for Expo's push service, to which the hub sends in the push tests.

import { randomBytes } from 'node:crypto';
import { bearer } from './jwt.js';
import { Service, demand, strictJson } from './service.js';

const requestError = (status, code, details) => ({ status, body: { errors: [{ code, message: code, details }] } });

/** A ticket or a receipt. Like Expo's, it quotes the token. */
export function expoError(error, { token }) {
  return { status: 'error', message: `"${token}" cannot be reached`, details: { error, expoPushToken: token } };
}

/** Expo's service. A device's answer is its ticket, or with a numeric `status` the answer to the whole request. */
export class Expo extends Service {
  accessToken = randomBytes(30).toString('base64url');
  /** Each request to send, as `{size, at}`. */
  batches = [];
  #tickets = new Map();

  get credentials() {
    return { accessToken: this.accessToken, endpoint: this.url };
  }

  /** A `receipt` of `undefined` is not ready yet. */
  newDevice() {
    const token = `ExponentPushToken[${randomBytes(16).toString('base64url')}]`;
    const more = { project: '@example/chat', receipt: { status: 'ok' }, receiptsAsked: 0 };
    return this.addDevice(token, { provider: 'expo', token }, more);
  }

  answer(call) {
    demand(bearer(call.headers) === this.accessToken, requestError(401, 'UNAUTHORIZED'));
    demand(call.headers['content-type']?.startsWith('application/json'), requestError(400, 'VALIDATION_ERROR'));
    if (call.path === '/--/api/v2/push/getReceipts') return this.#receipts(strictJson(call.bytes).ids);
    demand(call.path === '/--/api/v2/push/send', requestError(404, 'NOT_FOUND'));
    return this.#send([strictJson(call.bytes)].flat(), call);
  }

  async #send(messages, call) {
    demand(messages.length <= 100, requestError(400, 'PUSH_TOO_MANY_NOTIFICATIONS'));
    this.batches.push({ size: messages.length, at: Date.now() });
    // No fault, since a busy machine can bunch requests that left evenly.
    const recent = this.batches.filter(({ at }) => at > Date.now() - 1000);
    if (recent.reduce((sum, { size }) => sum + size, 0) > 600) return requestError(429, 'TOO_MANY_REQUESTS');
    const devices = messages.map(({ to }) => demand(this.devices.get(to), requestError(400, 'VALIDATION_ERROR')));
    const projects = {};
    devices.forEach(({ project, token }) => (projects[project] ??= []).push(token));
    if (Object.keys(projects).length > 1) return requestError(400, 'PUSH_TOO_MANY_EXPERIENCE_IDS', projects);
    const data = await Promise.all(messages.map((message, index) => this.#ticket(devices[index], message, call)));
    return data.find(({ status }) => typeof status === 'number') ?? { status: 200, body: { data } };
  }

  async #ticket(device, payload, call) {
    const { title, body, badge, ttl, sound, priority = 'default', collapseId, data = {} } = payload;
    const size = Buffer.byteLength(JSON.stringify(payload));
    const isValid =
      Number.isInteger(badge ?? 0) && /^(default|normal|high)$/.test(priority) && typeof data === 'object';
    demand(isValid, requestError(400, 'VALIDATION_ERROR'));
    demand(size <= 4096, requestError(400, 'MessageTooBig'));
    const isAlert = Boolean(title ?? body ?? sound);
    const push = { ...data, title, body, badge, isAlert, collapseKey: collapseId, ttl, size, payload };
    const id = crypto.randomUUID();
    this.#tickets.set(id, device);
    return (await device.offer(push, call)) ?? { status: 'ok', id };
  }

  #receipts(ids) {
    demand(ids.length <= 1000, requestError(400, 'PUSH_TOO_MANY_RECEIPTS'));
    const receipt = (id) => {
      const device = demand(this.#tickets.get(id), requestError(400, 'VALIDATION_ERROR'));
      device.receiptsAsked += 1;
      return [id, device.receipt];
    };
    return { status: 200, body: { data: Object.fromEntries(ids.map(receipt)) } };
  }
}
