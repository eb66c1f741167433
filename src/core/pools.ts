// A proxy or a route with a balancer has no one target, so its places are compared on its nodes.
import { isTarget, type Target, type TargetInit, toTarget } from '../http/target.js';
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

/** A route with neither a target nor a balancer uses the proxy's balancer. */
const poolOwnerOf = (context: LiveProxy): LiveProxy =>
  context.route?.target || hasOwnBalancer(context) ? context : (context.parent ?? context);

/** The nodes of the balancer that is listed here. A pool that knows none yet goes by a name that is never called. */
function nodesOf(context: LiveProxy, balancer: PluginDefinition): readonly Target[] {
  const nodes = nodeTargetsOf(context);
  return nodes.length > 0 ? nodes : [toTarget(`http://pool-${idOf(balancer)}.invalid`)];
}

export const isUndiscovered = ({ url }: Target): boolean => url.hostname.endsWith('.invalid');

function nodeTargetsOf(context: LiveProxy): readonly Target[] {
  const { parent, options } = context;
  // A route inherits the proxy's slots, which are about another balancer.
  const ownOf = <T>(slot: Slot<T>): T | undefined =>
    parent && slot.get(context) === slot.get(parent) && balancerOf(context) !== balancerOf(parent)
      ? undefined
      : slot.get(context);
  const targets = ownOf(nodeTargetsSlot);
  if (targets) return targets();
  // A balancer that gives only origins is taken to use the path of the proxy's target.
  const path = isTarget.accepts(options.target) ? toTarget(options.target as TargetInit).url.pathname : '';
  const origins = Object.keys(ownOf(nodesSlot)?.() ?? {}).filter((origin) => isTarget.accepts(origin));
  return origins.map((origin) => toTarget(origin + path));
}

/** The nodes that a request on this route may go to. It gives nothing if no balancer chooses. */
export function poolOf(context: LiveProxy): readonly Target[] | undefined {
  const owner = poolOwnerOf(context);
  const balancer = balancerOf(owner);
  return balancer && nodesOf(owner, balancer);
}

const isSameNode = (node: Target, other: Target | undefined): boolean =>
  node === other || (node.origin === other?.origin && node.url.pathname === other.url.pathname);

/** The path that the nodes have, or that of one of them. It gives nothing if no balancer chooses, or it knows no node. */
export function nodePathOf(context: LiveProxy): string | undefined {
  const paths = poolOf(context)?.flatMap((node) => (isUndiscovered(node) ? [] : node.url.pathname));
  return paths?.find((path) => path !== '/') ?? paths?.[0];
}

/** The nodes of every balancer on a proxy and its routes, as they were when this was made. */
export class Pools {
  /** By balancer. */
  readonly #pools = new Map<PluginDefinition, { context: LiveProxy; nodes: readonly Target[] }>();
  readonly #samples = new Map<PluginDefinition, readonly Target[]>();
  /** A sample of every upstream that the proxy knows. */
  readonly everywhere: readonly Target[];

  /** @param targets The other places that requests may go to. */
  constructor(proxy: LiveProxy, targets: readonly Target[]) {
    for (const context of [proxy, ...proxy.routes]) {
      const balancer = balancerOf(context);
      // A copy, since a balancer may change its list in place.
      if (balancer) this.#pools.set(balancer, { context, nodes: [...nodesOf(context, balancer)] });
    }
    const users = [...[...this.#pools.values()].map(({ nodes }) => nodes), ...targets.map((each) => [each])];
    const usersByOrigin = new Map<string, string>();
    for (const [user, nodes] of users.entries()) {
      for (const { origin, url } of nodes)
        usersByOrigin.set(origin, `${usersByOrigin.get(origin) ?? ''} ${user}${url.pathname}`);
    }
    const kept = new Set(new Map([...usersByOrigin].map(([origin, list]) => [list, origin])).values());
    this.everywhere = [...new Set(users.flat())].filter(({ origin }) => kept.has(origin));
    for (const [balancer, { nodes }] of this.#pools)
      this.#samples.set(
        balancer,
        nodes.filter(({ origin }) => kept.has(origin)),
      );
  }

  /** Whether some pool has gained or lost a node since. */
  get hasChanged(): boolean {
    for (const [balancer, { context, nodes }] of this.#pools) {
      const now = nodesOf(context, balancer);
      if (now.length !== nodes.length || now.some((node, at) => !isSameNode(node, nodes[at]))) return true;
    }
    return false;
  }

  /**
   * Nodes that stand for a route's pool: one for all that the same routes share, so that a large pool does not
   * slow a request. It gives nothing if no balancer chooses for that route.
   */
  samplesFor(context: LiveProxy): readonly Target[] | undefined {
    const balancer = balancerOf(poolOwnerOf(context));
    return balancer && this.#samples.get(balancer);
  }
}
