// Which upstreams the routes of a proxy lead to, as far as that is known before a balancer or `router` chooses.
import { isTarget, type Target, type TargetInit, toTarget } from '../http/target.js';
import { isRecord } from '../util/options.js';
import type { LiveExchange } from './live-exchange.js';
import type { LiveProxy } from './live-proxy.js';
import { hasOwnBalancer, nodesSlot, sharedNodesOf } from './pools.js';

/** Stands for the upstream of a proxy that has only a `router`. It is never called. */
const CHOSEN_BY_ROUTER = 'http://router.invalid';

/** The upstream of a route, or of requests with no route. Gives nothing if a balancer or `router` chooses it. */
function originOf(context: LiveProxy): string | undefined {
  const { route, parent, options } = context;
  if (hasOwnBalancer(context)) return undefined;
  const isChosen = options.router || (parent && hasOwnBalancer(parent));
  const target = route?.target ?? (isChosen ? undefined : options.target);
  return target ? toTarget(target).origin : undefined;
}

/** Whether a route has a destination of its own, which is neither the proxy's nor that of `other`. */
export function leadsElsewhere(context: LiveProxy, other: LiveProxy): boolean {
  const { rewrite, target } = context.route ?? {};
  if (rewrite || hasOwnBalancer(context)) return true;
  return target !== undefined && target !== context.options.target && originOf(context) !== originOf(other);
}

export function mayShareUpstream(one: LiveProxy, other: LiveProxy): boolean {
  const [first, second] = [originOf(one), originOf(other)];
  return first === undefined || second === undefined || first === second;
}

export interface Destination {
  readonly target: Target;
  /** For an entry of a `router` table: the path in its key, in lower case. Only paths that hold it take the entry. */
  readonly keyPath: string;
}

/** Where a route with no target may lead: the proxy's own target first, and then those of a `router` table. */
export function destinationsOf({ options: { target, router } }: LiveProxy): [Destination, ...Destination[]] {
  const routed = new Map<string, Destination>();
  for (const [key, value] of Object.entries(isRecord(router) ? router : {})) {
    if (!isTarget.accepts(value)) continue;
    const each = {
      target: toTarget(value as TargetInit),
      keyPath: /\/[^?]*/.exec(key.toLowerCase())?.[0] ?? '',
    };
    routed.set(`${each.target.origin} ${each.target.url.pathname} ${each.keyPath}`, each);
  }
  const isUsable = target && (typeof target !== 'string' || URL.canParse(target));
  return [{ target: toTarget(isUsable ? target : CHOSEN_BY_ROUTER), keyPath: '' }, ...routed.values()];
}

/** Whether a `router` table leads to several paths on one upstream, which may then overlap. */
export function hasOverlappingTargets(proxy: LiveProxy): boolean {
  const targets = destinationsOf(proxy).map(({ target }) => target);
  const places = new Set(targets.map(({ origin, url }) => origin + url.pathname));
  return places.size > new Set(targets.map(({ origin }) => origin)).size;
}

/** The proxy's own target stands for the upstreams that its balancer or a `router` function chooses. */
export class RouteUpstreams {
  readonly #proxy: LiveProxy;
  readonly #defaultTarget: Target;
  /** The other upstreams that routes name. */
  readonly #namedOrigins: ReadonlySet<string>;
  readonly #destinations: readonly Destination[];
  readonly #sharedNodes: ReadonlyMap<LiveProxy, Target[]>;

  constructor(proxy: LiveProxy) {
    this.#proxy = proxy;
    const [first, ...others] = destinationsOf(proxy);
    this.#destinations = [first, ...others];
    this.#defaultTarget = first.target;
    this.#sharedNodes = sharedNodesOf(proxy, [first.target, ...others.map(({ target }) => target)]);
    const named = proxy.routes.flatMap(({ route }) => (route?.target ? toTarget(route.target).origin : []));
    this.#namedOrigins = new Set(named.filter((origin) => origin !== this.#defaultTarget.origin));
  }

  /** Where a route may lead, or a request that has none. */
  destinationsFor(context: LiveProxy): readonly Destination[] {
    const { target } = context.route ?? {};
    const targets = this.#sharedNodes.get(context) ?? (target && [toTarget(target)]);
    return targets ? targets.map((each) => ({ target: each, keyPath: '' })) : this.#destinations;
  }

  /** The request's target, and those under which other routes may know the same upstream. */
  namesFor({ target, options }: LiveExchange, own: LiveProxy | undefined): Target[] {
    const sharedNodes = own && this.#sharedNodes.get(own);
    if (sharedNodes) return sharedNodes;
    const samePathOn = (origin: string): Target => toTarget(origin + target.url.pathname);
    const namedNodes = this.#namedNodes();
    if (own?.route?.target)
      return namedNodes.includes(target.origin)
        ? [target, samePathOn(this.#defaultTarget.url.origin)]
        : [target];
    const isRouted = typeof options.router === 'function' && target.url.href !== this.#defaultTarget.url.href;
    return [target, ...(isRouted ? [this.#defaultTarget] : []), ...namedNodes.map(samePathOn)];
  }

  /** Whether an entry of a `router` table has chosen the request's target. */
  isChosenByTable({ target, options }: LiveExchange, own: LiveProxy | undefined): boolean {
    if (own?.route?.target || (own && hasOwnBalancer(own))) return false;
    return isRecord(options.router) && target.url.href !== this.#defaultTarget.url.href;
  }

  /** The nodes of the proxy's balancer that some route has for its target. */
  #namedNodes(): string[] {
    const nodes = this.#namedOrigins.size > 0 ? nodesSlot.get(this.#proxy)?.() : undefined;
    return Object.keys(nodes ?? {}).filter(
      (origin) => this.#namedOrigins.has(origin) && origin.startsWith('http'),
    );
  }
}
