import type { IncomingMessage } from 'node:http';
import { isRecord } from './options.js';
import { Slot } from './slot.js';

/** Who is calling. */
export interface Principal {
  readonly id: string;
  readonly scopes: readonly string[];
  readonly roles: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
}

/** A principal as a callback gives it. Scopes and roles are lists, or space-separated strings. */
export interface PrincipalInit {
  id: string | number;
  scopes?: string | readonly string[] | undefined;
  roles?: string | readonly string[] | undefined;
  claims?: Readonly<Record<string, unknown>> | undefined;
}

function toList(field: string, value: unknown): readonly string[] {
  const list = typeof value === 'string' ? value.split(' ').filter(Boolean) : (value ?? []);
  if (Array.isArray(list) && list.every((item) => typeof item === 'string')) return Object.freeze([...list]);
  throw new TypeError(`A principal's "${field}" must be a string or a list of strings.`);
}

/** Throws on a bad shape, so that a callback's mistake never admits anyone. */
export function toPrincipal(value: unknown): Principal {
  const { id, scopes, roles, claims } = isRecord(value) ? value : ({} as Record<string, unknown>);
  if (!(typeof id === 'string' && id !== '') && !Number.isFinite(id)) {
    throw new TypeError('A principal must be an object whose "id" is a non-empty string or a number.');
  }
  return Object.freeze({
    id: String(id),
    scopes: toList('scopes', scopes),
    roles: toList('roles', roles),
    claims: isRecord(claims) ? claims : {},
  });
}

export const principals = new Slot<IncomingMessage, Principal>('principal');

/**
 * The caller that `authPlugin` admitted, or `undefined` for an anonymous request.
 *
 * @example
 * rateLimitPlugin({ limit: (req) => (getPrincipal(req)?.roles.includes('pro') ? 1000 : 60) });
 */
export function getPrincipal(req: IncomingMessage): Principal | undefined {
  return principals.get(req);
}
