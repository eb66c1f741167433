import { isHpmDebugListener } from '../../src/engine/listeners.js';
import { configError } from '../../src/options.js';
import type { Pipeline } from '../../src/pipeline.js';
import { CONNECTION_HEADERS } from './headers.js';

export const NAME = 'undiciPlugin';

/** A list of what works, so that an option from a later HPM is refused and not ignored. */
const HONOURED = new Set(
  `auth autoRewrite buffer ca changeOrigin cookieDomainRewrite cookiePathRewrite ejectPlugins headers hostRewrite
  ignorePath localAddress logger method on pathFilter pathRewrite plugins prependPath protocolRewrite proxyTimeout
  router secure selfHandleResponse ssl target timeout upgradeTimeout ws xfwd`.split(/\s+/),
);

/** Throws for what needs the engine's own client, now or when a later plugin attaches it. */
export function rejectUnsupported({ options, listeners }: Pipeline): void {
  for (const [name, value] of Object.entries(options)) {
    if (HONOURED.has(name) || value === undefined || (value === false && name !== 'agent')) continue;
    const instead = name === 'agent' ? ' keepAlivePlugin sizes the pool.' : '';
    throw configError(NAME, `it cannot honour the option "${name}". Remove one of the two.${instead}`);
  }
  const managed = Object.keys(options.headers ?? {}).find((name) =>
    CONNECTION_HEADERS.has(name.toLowerCase()),
  );
  // It keeps connections alive anyway.
  if (managed && options.headers?.[managed]?.toLowerCase() !== 'keep-alive') {
    throw configError(NAME, `it cannot send "${managed}" from the option "headers". Remove it.`);
  }
  const check = (listener: unknown): void => {
    if (!listener || isHpmDebugListener(listener)) return;
    throw configError(
      NAME,
      'it has no ClientRequest to give to a "proxyReq" listener. Use headersPlugin, guardPlugin or bodyPlugin instead.',
    );
  };
  check(options.on?.proxyReq);
  listeners.watch('proxyReq', check);
}
