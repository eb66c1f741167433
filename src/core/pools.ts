// A route with a balancer of its own has no one target. Its places matter where another route shares its nodes.
import { type Target, toTarget } from '../http/target.js';
import { idOf } from '../util/object-id.js';
import { createSlot, type Slot } from '../util/slot.js';
import type { PluginDefinition } from './definition.js';
import type { LiveProxy } from './live-proxy.js';

/** On a proxy: gives its balancer's nodes by origin, and whether each is in rotation. */
export const nodesSlot: Slot<() => Record<string, boolean>> = createSlot('nodes');

/** On a proxy: gives the targets of its balancer's nodes, each with its path. */
export const nodeTargetsSlot: Slot<() => readonly Target[]> = createSlot('nodeTargets');

const balancerOf = ({ definitions }: LiveProxy): PluginDefinition | undefined =>
  definitions.find(({ phase }) => phase === 'balance');

export const hasOwnBalancer = (context: LiveProxy): boolean => balancerOf(context) !== undefined;

/** A pool that has yet to discover its nodes goes by a name that is never called. */
function nodesOf(context: LiveProxy): readonly Target[] {
  const balancer = balancerOf(context);
  if (!balancer) return [];
  const nodes = nodeTargetsSlot.get(context)?.() ?? [];
  return nodes.length > 0 ? nodes : [toTarget(`http://pool-${idOf(balancer)}.invalid`)];
}

/**
 * For each route with a balancer: the targets under which other routes know its nodes.
 *
 * @param proxyTargets Where requests go if their route does not say. The first also stands for the proxy's own pool.
 */
export function sharedNodesOf(
  proxy: LiveProxy,
  proxyTargets: readonly [Target, ...Target[]],
): Map<LiveProxy, Target[]> {
  const proxyNodes = new Set(nodesOf(proxy).map(({ origin }) => origin));
  function targetsOf(context: LiveProxy): readonly Target[] {
    const { target } = context.route ?? {};
    if (!hasOwnBalancer(context)) return target ? [toTarget(target)] : [];
    return nodesOf(context).flatMap((node) =>
      proxyNodes.has(node.origin) ? [node, toTarget(proxyTargets[0].url.origin + node.url.pathname)] : node,
    );
  }
  const targets = [...proxy.routes.map(targetsOf), proxyTargets];
  const usersByOrigin = new Map<string, Set<string>>();
  for (const [user, list] of targets.entries()) {
    for (const { origin, url } of list)
      usersByOrigin.set(origin, (usersByOrigin.get(origin) ?? new Set()).add(user + url.pathname));
  }
  // One node stands for all that the same routes share, so that a large pool does not slow a request.
  const shared = [...usersByOrigin].filter(([, users]) => users.size > 1);
  const kept = new Set(new Map(shared.map(([origin, users]) => [[...users].join(' '), origin])).values());
  return new Map(
    proxy.routes.flatMap((context, at) =>
      hasOwnBalancer(context)
        ? [[context, [...new Set(targets[at])].filter(({ origin }) => kept.has(origin))]]
        : [],
    ),
  );
}
