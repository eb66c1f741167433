import { execFileSync } from 'node:child_process';
import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { SignJWT } from 'jose';
import { sharedFolder } from './files.ts';

export const JWT_SECRET = 's'.repeat(32);

/** An `Authorization` header for ada, signed with `JWT_SECRET`. */
export async function bearer(claims = {}) {
  const jwt = new SignJWT({ sub: 'ada', ...claims })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime('1h');
  return { authorization: `Bearer ${await jwt.sign(Buffer.from(JWT_SECRET))}` };
}

/** An RSA key pair for each number. They are slow to make, so the tests of a run share them. */
export async function rsaPair(number = 0) {
  const folder = await sharedFolder(`rsa-${number}`, (draft) => {
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    writeFileSync(`${draft}/key.pem`, privateKey.export({ type: 'pkcs8', format: 'pem' }));
  });
  const privateKey = createPrivateKey(readFileSync(`${folder}/key.pem`));
  return { privateKey, publicKey: createPublicKey(privateKey) };
}

/** A key and its certificate for 127.0.0.1, in one PEM. Needs openssl. */
export function selfSigned() {
  const args =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  return execFileSync('openssl', args.split(' '), { stdio: ['ignore', 'pipe', 'ignore'] });
}
