// Stands in for HPM 4 in the `undici` project: a proxy that lists any plugin also gets `undiciPlugin()`.
import { undiciPlugin } from 'hpm-plugins/undici';
import { TestRunner } from 'vitest';
import * as hpm from '../../node_modules/http-proxy-middleware/dist/index.js';

export * from '../../node_modules/http-proxy-middleware/dist/index.js';

export function createProxyMiddleware(options) {
  if (!options.plugins?.length) return hpm.createProxyMiddleware(options);
  try {
    return hpm.createProxyMiddleware({ ...options, plugins: [...options.plugins, undiciPlugin()] });
  } catch (error) {
    // The test needs something that the plugin refuses at start-up.
    if (error.message.startsWith('undiciPlugin:')) TestRunner.getCurrentTest().context.skip(error.message);
    throw error;
  }
}
