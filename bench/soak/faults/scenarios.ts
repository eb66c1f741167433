import { setTimeout as sleep } from 'node:timers/promises';
import { type Cluster, NODES, type NodeName, type Period } from './cluster.js';
import type { Load, Outcome } from './load.js';

/** Says what is wrong with a run's outcomes, in one sentence for each broken rule. */
type Judge = (all: Outcome[], failed: Outcome[]) => string[];

export interface Scenario {
  name: string;
  failingNode?: NodeName;
  /** Causes the fault while the load runs, and takes about `ms` at most on a machine that keeps up. */
  cause(cluster: Cluster, load: Load, ms: number): Promise<Judge>;
}

const DOWN_MS = 2000;
const APART_MS = 3000;
const RECOVERY_MS = 1000;

function none(outcomes: Outcome[], what: string): string[] {
  const [first] = outcomes;
  return first
    ? [`${outcomes.length} requests ${what}. The first was a ${first.method}: ${first.status} ${first.body}`]
    : [];
}

function under(percent: number, all: Outcome[], failed: Outcome[]): string[] {
  return failed.length < (all.length * percent) / 100
    ? []
    : [`${failed.length} of ${all.length} requests failed, which is not under ${percent} %.`];
}

function rollingRestart(signal: NodeJS.Signals): Scenario {
  return {
    name: `${signal} of each node in turn`,
    async cause(cluster, _load, ms) {
      const kills: Period[] = [];
      for (let turn = 0; turn < Math.floor(ms / (DOWN_MS + APART_MS)); turn++) {
        kills.push(await cluster.restart(NODES[turn % NODES.length] as NodeName, signal, DOWN_MS));
        await sleep(APART_MS);
      }
      const isExcused = ({ method, body, sentAt, endedAt }: Outcome): boolean =>
        method === 'POST' &&
        body.includes('upstream_error') &&
        kills.some(({ from, to }) => sentAt <= to && endedAt >= from);
      return (_all, failed) =>
        none(
          failed.filter((each) => !isExcused(each)),
          'failed that were not a POST in flight at a kill',
        );
    },
  };
}

const frozenNode: Scenario = {
  name: 'SIGSTOP of one node',
  async cause(cluster, load, ms) {
    const { from, to } = await cluster.freeze('a', load.pass(ms));
    return (all, failed) => {
      const meanwhile = all.filter(({ sentAt }) => sentAt > from && sentAt < to);
      const served = (name: NodeName): number => meanwhile.filter(({ body }) => body === name).length;
      const [b, c] = [served('b'), served('c')];
      const isEven = Math.abs(b - c) < (b + c) * 0.05;
      return [
        ...under(1, all, failed),
        ...(isEven ? [] : [`The two healthy nodes have one weight, but served ${b} and ${c} requests.`]),
      ];
    };
  },
};

const failingNode: Scenario = {
  name: 'One node answers 500',
  failingNode: 'a',
  async cause(_cluster, load, ms) {
    await load.pass(ms / 2);
    return (all, failed) => [
      ...under(5, all, failed),
      ...none(
        failed.filter(({ body }) => body !== 'a'),
        'failed that the failing node did not answer',
      ),
    ];
  },
};

const brokenRoute: Scenario = {
  name: 'One route answers 500',
  async cause(cluster, load, ms) {
    const broken = Array.from({ length: 30 }, () => load.send('GET', '/broken'));
    await cluster.failBroken(broken.length);
    await Promise.all(broken);
    const recoveredBy = performance.now() + RECOVERY_MS;
    await load.pass(ms / 4);
    return (_all, failed) =>
      none(
        failed.filter(({ sentAt }) => sentAt > recoveredBy),
        'to other routes failed more than a second later',
      );
  },
};

export const SCENARIOS = [
  rollingRestart('SIGTERM'),
  rollingRestart('SIGKILL'),
  frozenNode,
  failingNode,
  brokenRoute,
];
