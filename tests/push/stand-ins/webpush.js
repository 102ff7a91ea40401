// A local stand-in for a browser's push service, to which the hub sends in the push tests.

import { createECDH, createPublicKey, randomBytes } from 'node:crypto';
import ece from 'http_ece';
import { now, verified } from './jwt.js';
import { Service, demand, strictJson } from './service.js';

const refusal = (status, reason) => ({ status, body: { reason } });

/** A browser's push service, by RFC 8030, 8291 and 8292, and as strict about `sub` as Apple's. */
export class WebPush extends Service {
  /** Subscriptions are made with `publicKey`, and take pushes from its owner alone. */
  constructor(publicKey) {
    super();
    const point = Buffer.from(publicKey, 'base64url');
    const [x, y] = [point.subarray(1, 33), point.subarray(33)].map((half) => half.toString('base64url'));
    this.publicKey = publicKey;
    this.key = createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } });
  }

  newDevice(token = randomBytes(24).toString('base64url')) {
    const [privateKey, authSecret] = [createECDH('prime256v1'), randomBytes(16)];
    const keys = { p256dh: privateKey.generateKeys('base64url'), auth: authSecret.toString('base64url') };
    const subscription = { endpoint: `${this.url}/push/${token}`, expirationTime: null, keys };
    return this.addDevice(token, { provider: 'webpush', subscription }, { privateKey, authSecret });
  }

  async answer(call) {
    const { path, headers, bytes } = call;
    const device = demand(this.devices.get(path.replace('/push/', '')), refusal(404, 'BadPath'));
    const claims = this.#claims(headers);
    demand(/^\d+$/.test(headers.ttl), refusal(400, 'BadTtl'));
    demand(/^[\w-]{1,32}$/.test(headers.topic ?? 'none'), refusal(400, 'BadWebPushTopic'));
    demand(/^(very-low|low|normal|high)$/.test(headers.urgency ?? 'normal'), refusal(400, 'BadUrgency'));
    demand(headers['content-encoding'] === 'aes128gcm', refusal(400, 'BadWebPushRequest'));
    demand(bytes.length <= 4096, refusal(413, 'PayloadTooLarge'));
    const plain = ece.decrypt(bytes, {
      version: 'aes128gcm',
      privateKey: device.privateKey,
      authSecret: device.authSecret,
    });
    const payload = strictJson(plain);
    demand(payload.title, refusal(400, 'a push that shows nothing'));
    const envelope = { collapseKey: headers.topic, ttl: Number(headers.ttl), size: plain.length, claims };
    return (await device.offer({ ...payload, ...envelope, isAlert: true, payload }, call)) ?? { status: 201 };
  }

  #claims(headers) {
    const [, token, key] = demand(headers.authorization?.match(/^vapid t=(\S+), ?k=(\S+)$/), refusal(401, 'BadHeader'));
    demand(key === this.publicKey, refusal(403, 'VapidPkHashMismatch'));
    const { claims } = demand(verified(token, 'ES256', this.key), refusal(403, 'BadJwtToken'));
    demand(claims.aud === this.url, refusal(403, 'BadJwtToken: aud'));
    demand(claims.exp > now() && claims.exp <= now() + 24 * 3600, refusal(403, 'BadJwtToken: exp'));
    const isReachable = /^(mailto:.+@|https:\/\/)./.test(claims.sub) && !/(localhost|\.local)(\/|$)/.test(claims.sub);
    demand(isReachable, refusal(403, 'BadJwtToken: sub'));
    return claims;
  }
}
