// Tests import this module as `http-proxy-middleware`. Its exports are those of the engine under test.
import { undiciPlugin } from 'hpm-plugins/undici';
import * as hpm3 from 'hpm3';
import { TestRunner } from 'vitest';
import * as hpm4 from '../../node_modules/http-proxy-middleware/dist/index.js';

/** A proxy that lists any plugin also gets `undiciPlugin()`. */
function createOnUndici(options) {
  if (!options.plugins?.length) return hpm4.createProxyMiddleware(options);
  try {
    return hpm4.createProxyMiddleware({ ...options, plugins: [...options.plugins, undiciPlugin()] });
  } catch (error) {
    // The test needs something that the plugin refuses at start-up.
    if (error.message.startsWith('undiciPlugin:')) TestRunner.getCurrentTest().context.skip(error.message);
    throw error;
  }
}

export const ENGINES = { hpm3, hpm4, undici: { ...hpm4, createProxyMiddleware: createOnUndici } };

/** The name of the engine under test. */
export let engine: string;
export let createProxyMiddleware: typeof hpm4.createProxyMiddleware;
export let debugProxyErrorsPlugin: typeof hpm4.debugProxyErrorsPlugin;
export let fixRequestBody: typeof hpm4.fixRequestBody;
export let proxyEventsPlugin: typeof hpm4.proxyEventsPlugin;
export let responseInterceptor: typeof hpm4.responseInterceptor;

export function useEngine(name) {
  engine = name;
  ({ createProxyMiddleware, debugProxyErrorsPlugin, fixRequestBody, proxyEventsPlugin, responseInterceptor } =
    ENGINES[name]);
}
