import type { IncomingMessage, ServerResponse } from 'node:http';
import { debugFor, describeError } from '../../src/log.js';
import { type Next, nextCallbacks } from '../../src/next.js';
import { configError, rejectUncalled } from '../../src/options.js';
import { internalError, NOT_FOUND } from '../../src/refusal.js';
import { writeRefusal } from '../../src/respond/write-refusal.js';

const NAME = 'withFallthrough';
const debug = debugFor('fallthrough');

type Middleware = (req: IncomingMessage, res: ServerResponse, next: Next) => unknown;

/** With no `next`, HPM would leave the client waiting when `pathFilter` does not match or `router` throws. */
function lastResort(res: ServerResponse, error: unknown): void {
  if (error) debug('HPM gave up: %s', describeError(error));
  if (!res.headersSent) writeRefusal({ res }, error ? internalError(error) : NOT_FOUND);
}

/**
 * Wraps a proxy so that its plugins can call the app's `next`. The wrapper keeps `.upgrade`.
 *
 * @example
 * app.use('/api', withFallthrough(createProxyMiddleware({ target, plugins: [fallthroughPlugin()] })));
 */
export function withFallthrough<T extends (req: never, res: never, next: never) => unknown>(proxy: T): T {
  rejectUncalled(NAME, proxy);
  if (typeof proxy !== 'function') throw configError(NAME, 'give it what createProxyMiddleware() returns.');

  function proxyWithFallthrough(req: IncomingMessage, res: ServerResponse, next?: Next): unknown {
    const appNext = typeof next === 'function' ? next : undefined;
    let left = false;
    const leave: Next = (error) => {
      if (left) return;
      left = true;
      nextCallbacks.delete(req);
      if (appNext) appNext(error);
      else lastResort(res, error);
    };
    nextCallbacks.set(req, appNext && leave);
    return (proxy as unknown as Middleware)(req, res, leave);
  }
  return Object.assign(proxyWithFallthrough, proxy);
}
