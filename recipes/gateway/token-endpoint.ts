// An OAuth2 client-credentials endpoint (RFC 6749, section 4.4). FOR DEVELOPMENT ONLY: its clients' secrets
// are in this file. In production, use an identity provider.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { unescape as decode } from 'node:querystring';
import express, { type ErrorRequestHandler, type Response, type Router } from 'express';
import { SignJWT } from 'jose';

export const ISSUER = 'dev-token-endpoint';
export const AUDIENCE = 'users-api';
const LIFETIME_SECONDS = 3600;

const clients = new Map([
  ['reader', { secret: 'reader-secret', scopes: ['user:read'], signingKey: randomBytes(32) }],
  ['writer', { secret: 'writer-secret', scopes: ['user:read', 'user:write'], signingKey: randomBytes(32) }],
]);

export const signingKeyOf = (clientId: unknown): Buffer | undefined =>
  clients.get(String(clientId))?.signingKey;

const sha256 = (text: string): Buffer => createHash('sha256').update(text).digest();

function basicCredentials(authorization = ''): string[] {
  const pair = Buffer.from(/^basic +(\S+)$/i.exec(authorization)?.[1] ?? '', 'base64').toString();
  return (/^([^:]*):(.*)$/s.exec(pair) ?? []).slice(1).map((part) => decode(part.replaceAll('+', ' ')));
}

function fail(res: Response, error: string, description: string): void {
  if (error === 'invalid_client') res.status(401).set('www-authenticate', 'Basic realm="token"');
  else res.status(400);
  res.json({ error, error_description: description });
}

const onUnreadableForm: ErrorRequestHandler = (_error, _req, res, _next) =>
  fail(res, 'invalid_request', 'The form cannot be read.');

export const tokenEndpoint: Router = express.Router();

tokenEndpoint.post('/', express.urlencoded({ extended: false, limit: '4kb' }), async (req, res) => {
  res.set({ 'cache-control': 'no-store', pragma: 'no-cache' });
  const [id = '', secret = ''] = basicCredentials(req.headers.authorization);
  const client = clients.get(id);
  if (!client || !timingSafeEqual(sha256(secret), sha256(client.secret)))
    return fail(res, 'invalid_client', 'Unknown client or wrong secret.');

  const { grant_type: grant, scope: asked = '' }: Record<string, unknown> = req.body ?? {};
  if (!grant || typeof grant !== 'string' || typeof asked !== 'string')
    return fail(res, 'invalid_request', 'Send one grant_type, and at most one scope.');
  if (grant !== 'client_credentials') return fail(res, 'unsupported_grant_type', 'Use client_credentials.');
  const scope = asked || client.scopes.join(' ');
  if (!scope.split(' ').every((each) => client.scopes.includes(each)))
    return fail(res, 'invalid_scope', `This client may have: ${client.scopes.join(' ')}.`);

  const token = await new SignJWT({ iss: ISSUER, aud: AUDIENCE, sub: id, client_id: id, scope })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime(`${LIFETIME_SECONDS}s`)
    .sign(client.signingKey);
  res.json({ access_token: token, token_type: 'Bearer', expires_in: LIFETIME_SECONDS, scope });
});
tokenEndpoint.use(onUnreadableForm);
