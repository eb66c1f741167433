import { capitalisedName } from '../http/header-case.js';
import type { PluginDefinition } from './definition.js';
import type { LiveExchange } from './live-exchange.js';

/** Runs after the access plugins, which may read a header of such a name, and before any other `shape` hook. */
export const REMOVE_FORGED_IDENTITY: PluginDefinition = {
  name: 'the identity check',
  stage: 'shape',
  onRequest(exchange) {
    const { req, original, ownHeaders, proxy } = exchange as LiveExchange;
    for (const name of proxy.identityHeaders) {
      if (ownHeaders.request.includes(name)) continue;
      // A hook may also have assigned it directly. Setting it again removes the client's look-alikes.
      const assigned = [capitalisedName(req.headers, name) ?? name, name].find(
        (each) => req.headers[each] !== original.headers[each],
      );
      exchange.setRequestHeader(name, assigned && req.headers[assigned]);
    }
  },
};
