// Node gives a request's header names in lower case, and so does everything here. But an app or a hook may assign
// `req.headers['X-Tenant']`, which leaves the client's `x-tenant` in place beside it.
import type { IncomingHttpHeaders } from 'node:http';

/** By lower-case name: how the app spelled it. Some upstreams insist on a spelling. */
export type Spellings = ReadonlyMap<string, string>;

/** The engines look these up in lower case, and would add a second one. */
const ALWAYS_LOWER_CASE = /^(connection|content-length|host|transfer-encoding|upgrade|x-forwarded-.*)$/;

/**
 * Moves each value whose name has capitals to the lower-case name. Gives `known`, with the new spellings added.
 *
 * @param spared The lower-case names to leave alone.
 */
export function foldHeaderNames(
  headers: IncomingHttpHeaders,
  known: Spellings | undefined,
  spared?: ReadonlySet<string>,
): Spellings | undefined {
  let spellings = known;
  for (const name in headers) {
    const key = name.toLowerCase();
    if (key === name || spared?.has(key)) continue;
    if (headers[name] !== undefined) headers[key] = headers[name];
    delete headers[name];
    if (!ALWAYS_LOWER_CASE.test(key)) spellings = new Map(spellings).set(key, name);
  }
  return spellings;
}

/** A copy of the headers, with their names as the app spelled them. */
export const withSpellings = (headers: IncomingHttpHeaders, spellings: Spellings): IncomingHttpHeaders =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [spellings.get(name) ?? name, value]));
