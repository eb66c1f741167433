import type { Call } from '../../src/call.js';
import { pathOf } from '../../src/paths/readings.js';
import { upstreamPath } from '../../src/target.js';

const segmentsOf = (path: string): string[] => path.split('/').filter(Boolean);
const toPrefix = (segments: string[]): string => segments.map((segment) => `/${segment}`).join('');

/** Maps a place on the upstream to the gateway's path for it. Any other location stays as it is. */
export function underMount(location: string, call: Call): string {
  const { exchange } = call;
  const target = exchange.source;
  if (!/^(https?:)?\//i.test(location) || !URL.canParse(location, target.url.href)) return location;
  const url = new URL(location, target.url);
  // Without `changeOrigin`, the upstream builds its URLs from the client's `Host`.
  if (url.host !== target.url.host && url.host !== exchange.arrived.headers.host) return location;

  // What is left of the two paths without their common end is the mount and the upstream's base.
  const outer = segmentsOf(exchange.path);
  const inner = segmentsOf(pathOf(upstreamPath(target, call.url, exchange.options)));
  while (outer.length > 0 && outer.at(-1) === inner.at(-1)) {
    outer.pop();
    inner.pop();
  }
  const base = toPrefix(inner);
  if (!`${url.pathname}/`.startsWith(`${base}/`)) return location;
  // A browser reads what follows "//" or "/\" as a host.
  const path = (toPrefix(outer) + url.pathname.slice(base.length)).replace(/^[/\\]*/, '/');
  return path + url.search + url.hash;
}
