import { checkOptions } from '../../src/options.js';
import { definePlugin, type Plugin } from '../../src/plugin.js';
import { UndiciAttempt } from './attempt.js';
import { requestHeaders } from './headers.js';
import { poolFinder } from './pool.js';
import { NAME, rejectUnsupported } from './support.js';

/**
 * Sends requests with undici, which is faster than the HTTP client in HPM's engine. Upgrades stay on the engine.
 *
 * @example
 * createProxyMiddleware({ target, ejectPlugins: true, plugins: [undiciPlugin(), authPlugin({ jwt })] });
 */
export function undiciPlugin(options: Record<string, never> = {}): Plugin {
  checkOptions(NAME, options, {});

  return definePlugin(NAME, (pipeline) => {
    rejectUnsupported(pipeline);
    const { sender: engine, listeners, isHttpProxy } = pipeline;
    const poolFor = poolFinder();
    pipeline.sender = (call) => {
      const { exchange, target } = call;
      const { req, res, isUpgrade, options } = exchange;
      if (isUpgrade) return engine(call);
      // With no listener for `timeout`, the server destroys the socket.
      if (options.timeout) req.socket.setTimeout(options.timeout);
      if (listeners.has('start'))
        listeners.emit('start', [req, res, target.url], (error) => call.fail(exchange.crash(error)));
      const headers = requestHeaders(call, isHttpProxy);
      return new UndiciAttempt(call, poolFor(call), headers);
    };
  });
}
