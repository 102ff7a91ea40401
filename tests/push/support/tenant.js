// Gives each push test a tenant of its own, so that tests can share a node without meeting.

import assert from 'node:assert/strict';
import { Hub, JWT_SECRET, SERVER_KEY, tokenFor } from '../../../clients/js/test/support/hub.js';
import { Apns } from '../stand-ins/apns.js';
import { Expo } from '../stand-ins/expo.js';
import { Fcm } from '../stand-ins/fcm.js';
import { WebPush } from '../stand-ins/webpush.js';
import { all } from './many.js';
import { until } from './until.js';

const STAND_INS = { webpush: WebPush, apns: Apns, fcm: Fcm, expo: Expo };
export const PROVIDERS = Object.keys(STAND_INS);
export const PHONES = PROVIDERS.filter((name) => name !== 'webpush');

/** One tenant of an installation, with stand-ins of its own. To a caller it is a whole hub. */
export class Tenant extends Hub {
  standIns = [];
  #providers = {};

  constructor(site, { id, jwtSecret, serverKey } = { id: 'default', jwtSecret: JWT_SECRET, serverKey: SERVER_KEY }) {
    super();
    Object.assign(this, { site, id, jwtSecret, serverKey });
  }

  static async create(site) {
    const tenant = new Tenant(site, JSON.parse(await site.command('tenant', 'create', crypto.randomUUID())));
    await until(() => tenant.set({}).catch((error) => assert.equal(error.status, 401, error)));
    return tenant;
  }

  async call(user, method, route, json, node = this.site.nodes[0]) {
    const credential = user === null ? this.serverKey : await tokenFor(user, { secret: this.jwtSecret });
    const request = { method, headers: { Authorization: `Bearer ${credential}` }, body: JSON.stringify(json) };
    const response = await fetch(`${node.url}/t/${this.id}/v1${route}`, request);
    const answer = response.status === 204 ? undefined : await response.json();
    if (response.ok) return answer;
    throw Object.assign(new Error(`${method} ${route} ${request.body?.slice(0, 200)}: ${answer.detail}`), answer);
  }

  set = (settings) => this.call(null, 'PATCH', '/settings', settings);
  read = (user, id, seq) => this.call(user, 'POST', `/conversations/${id}/read`, { seq });
  prefer = (user, id, choices) => this.call(user, 'PATCH', `/conversations/${id}/me`, choices);
  register = (user, address) => this.call(user, 'PUT', '/devices', address);
  devices = (user) => this.list(user, '/devices');
  deviceIds = async (user) => (await this.devices(user)).map(({ id }) => id).sort();
  testPush = async (user) => (await this.call(null, 'POST', `/users/${user}/test-push`)).items;
  health = (name) => this.call(null, 'GET', `/push/providers/${name}`);
  setProvider = (name, credentials) => this.call(null, 'PUT', `/push/providers/${name}`, credentials);
  publicKey = async () => (await this.call('ana', 'GET', '/push/key')).publicKey;

  /** How the hub lists a stand-in's device. */
  listed = async (device) => (await this.devices(device.user)).find(({ id }) => id === device.id);

  /** Starts a stand-in that ends with the tenant. */
  async standIn(Kind, ...args) {
    const standIn = new Kind(...args);
    this.standIns.push(standIn);
    return standIn.listen();
  }

  /** The stand-in for a provider, which is started and set at first use. */
  provider(name) {
    const start = async () => {
      if (name === 'webpush') return this.standIn(WebPush, await this.publicKey());
      const standIn = await this.standIn(STAND_INS[name]);
      await this.setProvider(name, standIn.credentials);
      return standIn;
    };
    return (this.#providers[name] ??= start());
  }

  /** A new, registered device at a provider, or at the given stand-in. */
  async device(user, provider = 'webpush') {
    const device = (typeof provider === 'string' ? await this.provider(provider) : provider).newDevice();
    return Object.assign(device, { user, id: (await this.register(user, device.address)).id });
  }

  devicesAt = (user, providers = PROVIDERS) => all(providers, (name) => this.device(user, name));

  /** A message to the users in a new group. */
  async tell(users, body = 'Hello') {
    return this.say('ana', await this.group('ana', ...new Set([users].flat())), body);
  }

  /** Does `work` within the delay, however long it takes. All its messages then fall due together. */
  async withinDelay(work) {
    await this.set({ pushDelaySeconds: 3600 });
    const result = await work();
    await this.set({ pushDelaySeconds: 0 });
    return result;
  }

  /** Shows that the devices got nothing more: a device's pushes come in order, and the next is a later message. */
  async assertQuiet(...devices) {
    const later = await this.tell(
      devices.map(({ user }) => user),
      'A later message',
    );
    return all(devices, (device) => device.expectAlert({ body: later.body, messageId: later.id }));
  }

  /** Gives what the stand-ins had to refuse as malformed. */
  close() {
    return this.standIns.flatMap((standIn) => standIn.close());
  }
}
