import type { LiveExchange } from '../../src/exchange.js';
import type { Principal } from '../../src/principal.js';
import { percentEscape } from '../../src/target.js';
import { readClaim } from './claims.js';

type Read = (principal: Principal) => string | undefined;

const ESCAPED = /[^!-$&-+\--~]+/g;

/** Percent-escapes all but visible ASCII, and `%` and `,` too, so that no value can read as another or as two. */
function encode(value: unknown): string {
  const text = typeof value === 'object' ? JSON.stringify(value) : String(value);
  return text.search(ESCAPED) === -1 ? text : text.replace(ESCAPED, percentEscape);
}

function join(value: unknown, separator = ','): string | undefined {
  if (value === undefined || value === null) return undefined;
  return (Array.isArray(value) ? value.map(encode).join(separator) : encode(value)) || undefined;
}

const DEFAULTS: Record<string, Read> = {
  'x-user-id': ({ id }) => join(id),
  'x-user-role': ({ roles }) => join(roles),
  'x-user-scopes': ({ scopes }) => join(scopes, ' '),
  'x-client-id': ({ claims }) => join(claims.client_id ?? claims.azp ?? claims.cid),
};

/** Sets the identity headers. The client's own go, and so do the default ones when a map replaces them. */
export function identityWriter(
  map: Readonly<Record<string, string>> | undefined,
): (exchange: LiveExchange) => void {
  const readers = new Map<string, Read | undefined>(
    Object.entries(DEFAULTS).map(([name, read]) => [name, map ? undefined : read]),
  );
  for (const [name, claim] of Object.entries(map ?? {})) {
    readers.set(name.toLowerCase(), ({ id, scopes, roles, claims }) =>
      join(readClaim({ id, scopes, roles, ...claims }, claim)),
    );
  }
  const entries = [...readers];
  return (exchange) => {
    const { principal } = exchange;
    for (const [name, read] of entries) exchange.setRequestHeader(name, principal && read?.(principal));
  };
}
