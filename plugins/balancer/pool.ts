import type { Target } from '../../src/target.js';
import { Health, type HealthPolicy } from './health.js';
import { type Candidate, hash, leastConnections, lowest, roundRobin, sticky } from './strategies.js';

export interface Member {
  readonly target: Target;
  readonly weight: number;
  readonly subset: string | undefined;
}

export interface PoolNode extends Member, Candidate {
  readonly health: Health;
  inFlight: number;
}

export interface PoolPolicy extends HealthPolicy {
  readonly strategy: 'round-robin' | 'least-connections' | 'sticky';
  readonly whenAllDown: 'try' | 'refuse';
}

/** What one attempt asks of the pool. */
export interface Wish {
  readonly key: string | undefined;
  readonly subset: unknown;
  /** The origins of this request's earlier attempts. */
  readonly tried: readonly string[];
  readonly admits: (origin: string) => boolean;
}

/** The nodes, and the choice among them. */
export class Pool {
  nodes: readonly PoolNode[] = [];
  readonly #policy: PoolPolicy;

  constructor(policy: PoolPolicy) {
    this.#policy = policy;
  }

  /** Replaces the list. An origin that stays keeps its health and its calls in flight. */
  update(members: readonly Member[]): void {
    const known = new Map(this.nodes.map((node) => [node.target.origin, node]));
    const distinct = new Map(members.map((member) => [member.target.origin, member]));
    this.nodes = [...distinct].map(([origin, member]) =>
      Object.assign(
        known.get(origin) ?? { health: new Health(this.#policy), seed: hash(origin), inFlight: 0, credit: 0 },
        member,
      ),
    );
  }

  pick({ key, subset, tried, admits }: Wish, now: number): PoolNode | undefined {
    const isHealthy = (node: PoolNode): boolean => node.health.status(now) === 'healthy';
    const usable = this.#serving(subset).filter(
      (node) => (this.#policy.whenAllDown === 'try' || isHealthy(node)) && admits(node.target.origin),
    );
    if (usable.length === 0) return undefined;
    // In a rolling restart, a node that was ejected earlier is a better bet than the one that has just failed.
    const untried = usable.filter((node) => !tried.includes(node.target.origin));
    const candidates = untried.length > 0 ? untried : usable;
    const healthy = candidates.filter(isHealthy);
    if (healthy.length === 0) return lowest(candidates, (node) => node.health.lastFailedAt);
    if (key !== undefined) return sticky(healthy, key);
    return this.#policy.strategy === 'least-connections' ? leastConnections(healthy) : roundRobin(healthy);
  }

  #serving(subset: unknown): readonly PoolNode[] {
    const named = subset === undefined ? [] : this.nodes.filter((node) => node.subset === subset);
    const weighted = (named.length > 0 ? named : this.nodes).filter((node) => node.weight > 0);
    return weighted.length > 0 ? weighted : named;
  }
}
