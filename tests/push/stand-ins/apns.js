// A local stand-in for Apple's push service, to which the hub sends in the push tests.

import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { createServer } from 'node:http2';
import { bearer, now, pem, verified } from './jwt.js';
import { Service, demand, strictJson } from './service.js';

export const apnsError = (status, reason) => ({ status, body: { reason } });

/** Apple's service: HTTP/2 alone, though without TLS. */
export class Apns extends Service {
  pair = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  /** The provider tokens that were accepted, and those that count as expired. */
  tokens = new Set();
  expired = new Set();
  #current = new WeakMap();

  constructor() {
    super(createServer());
  }

  get credentials() {
    return {
      key: pem(this.pair),
      keyId: 'KEY1234567',
      teamId: 'TEAM123456',
      topic: 'com.example.chat',
      endpoint: this.url,
    };
  }

  newDevice() {
    const token = randomBytes(32).toString('hex');
    return this.addDevice(token, { provider: 'apns', token, environment: 'sandbox' });
  }

  async answer(call) {
    const { path, headers, bytes } = call;
    if (this.expired.has(bearer(headers))) return apnsError(403, 'ExpiredProviderToken');
    this.#checkToken(call);
    const [, token] = demand(path.match(/^\/3\/device\/(\w+)$/), apnsError(404, 'BadPath'));
    const device = demand(this.devices.get(token), apnsError(400, 'BadDeviceToken'));
    const [collapseKey, expiration] = [headers['apns-collapse-id'], headers['apns-expiration']];
    demand(headers['apns-topic'] === this.credentials.topic, apnsError(400, 'TopicDisallowed'));
    // The type `background` must not carry a badge.
    demand(headers['apns-push-type'] === 'alert', apnsError(400, 'InvalidPushType'));
    demand(/^(1|5|10)$/.test(headers['apns-priority'] ?? 10), apnsError(400, 'BadPriority'));
    demand(/^\d+$/.test(expiration ?? 0), apnsError(400, 'BadExpirationDate'));
    demand(Buffer.byteLength(collapseKey ?? '') <= 64, apnsError(400, 'BadCollapseId'));
    demand(bytes.length <= 4096, apnsError(413, 'PayloadTooLarge'));
    const payload = strictJson(bytes);
    const { aps, conversationId, messageId } = payload;
    const shown = { ...aps.alert, badge: aps.badge, isAlert: Boolean(aps.alert ?? aps.sound) };
    const push = {
      ...shown,
      conversationId,
      messageId,
      collapseKey,
      ttl: expiration - now(),
      size: bytes.length,
      payload,
    };
    return (await device.offer(push, call)) ?? { status: 200, headers: { 'apns-id': crypto.randomUUID() } };
  }

  #checkToken({ headers, session }) {
    const [token, invalid] = [bearer(headers), apnsError(403, 'InvalidProviderToken')];
    const { header, claims } = demand(verified(token, 'ES256', this.pair.publicKey), invalid);
    demand(header.kid === this.credentials.keyId && claims.iss === this.credentials.teamId, invalid);
    demand(claims.iat <= now() && claims.iat > now() - 3600, apnsError(403, 'ExpiredProviderToken'));
    const last = this.#current.get(session) ?? token;
    demand(last === token || this.expired.has(last), apnsError(429, 'TooManyProviderTokenUpdates'));
    this.#current.set(session, token);
    this.tokens.add(token);
  }
}
