// A local stand-in for Firebase Cloud Messaging, to which the hub sends in the push tests.

import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { bearer, now, pem, verified } from './jwt.js';
import { Service, demand, strictJson } from './service.js';

const SCOPE = 'https://www.googleapis.com/auth/firebase.messaging';
const FIELDS = {
  message: ['token', 'data', 'notification', 'android', 'apns', 'webpush', 'fcm_options'],
  notification: ['title', 'body', 'image'],
  android: ['collapse_key', 'priority', 'ttl', 'data', 'notification'],
};
const RESERVED = /^(from$|message_type$|google\.|gcm\.)/;

export function fcmError(code, status, errorCode) {
  const details = errorCode && [{ '@type': 'type.googleapis.com/google.firebase.fcm.v1.FcmError', errorCode }];
  return { status: code, body: { error: { code, message: 'The request failed.', status, details } } };
}

const invalid = (what) => fcmError(400, `INVALID_ARGUMENT: ${what}`, 'INVALID_ARGUMENT');
const badGrant = (words) => ({ status: 400, body: { error: 'invalid_grant', error_description: words } });

// An RSA key is slow to make, so all share one.
let pair;

/** FCM's HTTP v1 API, and Google's token endpoint. */
export class Fcm extends Service {
  pair = (pair ??= generateKeyPairSync('rsa', { modulusLength: 2048 }));
  /** The access tokens that were sold, and those that are good no longer. */
  tokens = [];
  revoked = new Set();
  tokenSeconds = 3599;
  /** Replaces the token endpoint's answer. */
  tokenAnswer = undefined;

  get credentials() {
    return {
      type: 'service_account',
      project_id: 'chat-1234',
      private_key_id: 'a1b2c3d4',
      private_key: pem(this.pair),
      client_email: 'push@chat-1234.iam.gserviceaccount.com',
      client_id: '1029384756',
      token_uri: `${this.url}/token`,
      endpoint: this.url,
    };
  }

  newDevice() {
    const token = `${randomBytes(16).toString('base64url')}:APA91b${randomBytes(100).toString('base64url')}`;
    return this.addDevice(token, { provider: 'fcm', token });
  }

  answer(call) {
    return call.path === '/token' ? (this.tokenAnswer ?? this.#sellToken(call)) : this.#send(call);
  }

  #sellToken({ headers, bytes }) {
    const [form, account] = [new URLSearchParams(String(bytes)), this.credentials];
    demand(headers['content-type'] === 'application/x-www-form-urlencoded', badGrant('Not a form.'));
    demand(form.get('grant_type') === 'urn:ietf:params:oauth:grant-type:jwt-bearer', badGrant('Invalid grant_type.'));
    const assertion = verified(form.get('assertion'), 'RS256', this.pair.publicKey);
    const { iss, aud, scope, iat, exp } = demand(assertion, badGrant('Invalid JWT Signature.')).claims;
    demand(iss === account.client_email && aud === account.token_uri && scope === SCOPE, badGrant('Invalid claims.'));
    demand(iat <= now() && exp > now() && exp - iat <= 3600, badGrant('Token must be a short-lived token.'));
    this.tokens.push(`ya29.${randomBytes(48).toString('base64url')}`);
    return {
      status: 200,
      body: { access_token: this.tokens.at(-1), expires_in: this.tokenSeconds, token_type: 'Bearer' },
    };
  }

  async #send(call) {
    const { path, headers, bytes } = call;
    if (this.revoked.has(bearer(headers))) return fcmError(401, 'UNAUTHENTICATED');
    demand(this.tokens.includes(bearer(headers)), fcmError(401, 'UNAUTHENTICATED'));
    demand(path === `/v1/projects/${this.credentials.project_id}/messages:send`, fcmError(404, 'NOT_FOUND'));
    demand(headers['content-type']?.startsWith('application/json'), invalid('not JSON'));
    demand(bytes.length <= 4096, invalid('too big'));
    const { message } = strictJson(bytes);
    const { data = {}, notification, android = {}, apns } = message;
    for (const [name, object = {}] of Object.entries({ message, notification, android })) {
      Object.keys(object).forEach((key) => demand(FIELDS[name].includes(key), invalid(`${name}.${key}`)));
    }
    for (const [key, value] of [data, apns?.headers ?? {}].flatMap(Object.entries)) {
      demand(typeof value === 'string' && !RESERVED.test(key), invalid(key));
    }
    demand(/^\d+(\.\d+)?s$/.test(android.ttl ?? '0s'), invalid('android.ttl'));
    const device = demand(this.devices.get(message.token), invalid('token'));
    const aps = apns?.payload?.aps ?? {};
    const push = {
      ...data,
      ...notification,
      badge: aps.badge,
      isAlert: Boolean(notification ?? android.notification ?? aps.alert ?? aps.sound),
      // Android replaces a notification by its tag.
      collapseKey: android.notification?.tag ?? android.collapse_key,
      ttl: parseFloat(android.ttl),
      size: bytes.length,
      payload: message,
    };
    return (await device.offer(push, call)) ?? { status: 200, body: { name: 'projects/chat-1234/messages/1' } };
  }
}
