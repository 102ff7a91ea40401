// Lets the stand-ins for push services verify the signed tokens with which the hub authenticates.

import { verify } from 'node:crypto';

export const now = () => Date.now() / 1000;

/** `{header, claims}`, or `undefined` unless `key` has signed the token by `algorithm`, ES256 or RS256. */
export function verified(token, algorithm, key) {
  const parts = token?.match(/^([\w-]+)\.([\w-]+)\.([\w-]+)$/)?.slice(1);
  if (!parts) return undefined;
  const [header, claims, signature] = parts.map((part) => Buffer.from(part, 'base64url'));
  const isSigned = verify(
    'sha256',
    Buffer.from(`${parts[0]}.${parts[1]}`),
    { key, dsaEncoding: 'ieee-p1363' },
    signature,
  );
  const opened = { header: JSON.parse(header), claims: JSON.parse(claims) };
  return isSigned && opened.header.alg === algorithm ? opened : undefined;
}

export const bearer = (headers) => headers.authorization?.match(/^bearer (.+)$/i)?.[1];

export const pem = ({ privateKey }) => privateKey.export({ type: 'pkcs8', format: 'pem' });
