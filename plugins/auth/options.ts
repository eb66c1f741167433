import type { KeyObject } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { MaybePromise } from '../../src/maybe-async.js';
import { check, checkOptions, configError, is, isRecord } from '../../src/options.js';
import type { Route } from '../../src/paths/table.js';
import type { PrincipalInit } from '../../src/principal.js';

export const NAME = 'authPlugin';

/** A shared secret, a PEM, or a key from `node:crypto`. */
export type Key = string | Uint8Array | KeyObject;

export interface JwtOptions {
  /** A shared secret of 32 bytes or more. */
  secret?: Key;
  /** A public key or certificate. A PEM may have literal `\n` or CRLF line ends. */
  publicKey?: Key;
  /** Where the issuer publishes its keys. */
  jwksUri?: string;
  /** Finds the key for a token, from its header and claims, which are not yet verified. Nothing refuses it. */
  getKey?: (
    header: Record<string, unknown>,
    claims: Record<string, unknown>,
  ) => MaybePromise<Key | null | undefined>;
  issuer?: string | readonly string[];
  /** Required with `jwksUri`. `false` waives the check. */
  audience?: string | readonly string[] | false;
  /** The claim that holds the audience. Default: `aud`. */
  audienceClaim?: string;
  /** The claims for the principal, by literal name or dotted path. Default: the usual ones. */
  claims?: { id?: string; scopes?: string; roles?: string };
  /** Allowance for an issuer's clock, on `exp` and `nbf`. Default: 0 ms. */
  clockToleranceMs?: number;
  /** How long fetched keys and verified tokens are reused. Default: 600,000 ms. */
  cacheMs?: number;
  /** The least time between two fetches of the keys. Default: 5,000 ms. */
  cooldownMs?: number;
}

export interface AuthOptions<TReq extends IncomingMessage = IncomingMessage> {
  jwt?: JwtOptions;
  /** Your own check of a bearer token. Nothing refuses it. */
  verify?: (token: string, req: TReq) => MaybePromise<PrincipalInit | null | undefined>;
  /** Paths on which no credential is read. */
  public?: readonly (string | Route)[];
  /** Admits requests with no credential, everywhere or on these paths. A bad one is still refused. */
  optional?: boolean | readonly (string | Route)[];
  /** Header to claim, in place of the default identity headers. */
  forwardHeaders?: Readonly<Record<string, string>>;
  /** Sends the token on to the upstream. Default: false. */
  forwardCredentials?: boolean;
}

const key = check(
  'a non-empty string, bytes or a KeyObject',
  (value) => is.string.accepts(value) || isRecord(value),
);
const strings = is.either(is.string, is.nonEmptyListOf(is.string));
const routes = is.listOf(is.either(is.string, is.object));

function checkJwt(jwt: JwtOptions): void {
  const checks = {
    secret: key,
    publicKey: key,
    jwksUri: check(
      'an http(s) URL',
      (value) => typeof value === 'string' && /^https?:/.test(value) && URL.canParse(value),
    ),
    getKey: is.function,
    issuer: strings,
    audience: is.either(strings, is.oneOf(false)),
    audienceClaim: is.string,
    claims: is.object,
    clockToleranceMs: is.count,
    cacheMs: is.duration,
    cooldownMs: is.duration,
  };
  checkOptions(NAME, jwt, checks, 'jwt');
  checkOptions(NAME, jwt.claims ?? {}, { id: is.string, scopes: is.string, roles: is.string }, 'jwt.claims');
  if ([jwt.secret, jwt.publicKey, jwt.jwksUri, jwt.getKey].filter(Boolean).length !== 1) {
    throw configError(NAME, 'give "jwt" exactly one of secret, publicKey, jwksUri and getKey.');
  }
  if (jwt.jwksUri && jwt.audience === undefined) {
    throw configError(
      NAME,
      '"jwt.audience" is required with remote keys. Give it, or waive it with audience: false.',
    );
  }
}

export function checkAuthOptions<TReq extends IncomingMessage>(options: AuthOptions<TReq>): void {
  checkOptions(NAME, options, {
    jwt: is.object,
    verify: is.function,
    public: routes,
    optional: is.either(is.boolean, routes),
    forwardHeaders: check(
      'a map from header names to claim names',
      (value) =>
        isRecord(value) &&
        Object.entries(value).every(
          ([name, claim]) => is.headerName.accepts(name) && is.string.accepts(claim),
        ),
    ),
    forwardCredentials: is.boolean,
  });
  if (!options.jwt === !options.verify) throw configError(NAME, 'give it either "jwt" or "verify".');
  if (options.jwt) checkJwt(options.jwt);
}
