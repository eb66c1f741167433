import { execFileSync } from 'node:child_process';
import { SignJWT } from 'jose';

export const JWT_SECRET = 's'.repeat(32);

/** An `Authorization` header for ada, signed with `JWT_SECRET`. */
export async function bearer(claims = {}) {
  const jwt = new SignJWT({ sub: 'ada', ...claims })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('1h');
  return { authorization: `Bearer ${await jwt.sign(Buffer.from(JWT_SECRET))}` };
}

/** A key and its certificate for 127.0.0.1, in one PEM. Needs openssl. */
export function selfSigned() {
  const args =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  return execFileSync('openssl', args.split(' '), { stdio: ['ignore', 'pipe', 'ignore'] });
}
