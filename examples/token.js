import { SignJWT } from 'jose';

/** @param {{id: string, name: string}} user */
export function chatToken(user) {
  return new SignJWT({ sub: user.id, name: user.name })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('15m')
    .sign(new TextEncoder().encode(process.env.TIDINGS_JWT_SECRET));
}
