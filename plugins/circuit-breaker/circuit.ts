import type { CircuitState } from '../../src/shared.js';

export interface Policy {
  readonly failureThreshold: number;
  readonly errorRate: number | undefined;
  readonly windowSize: number;
  readonly resetTimeoutMs: number;
  readonly halfOpenSuccesses: number;
}

type State =
  | { readonly name: 'closed'; failures: number; readonly recent: boolean[] }
  | { readonly name: 'open'; readonly until: number }
  | { readonly name: 'half-open'; readonly successes: number; readonly probeUntil: number };

/** The state in which a call was admitted. Once that state has passed, the call's result is old news. */
export type Ticket = State;

/** A probe that hangs gives up its turn after this long. */
const PROBE_LEASE_MS = 30_000;
const closed = (): State => ({ name: 'closed', failures: 0, recent: [] });

/** One upstream's circuit. It has no clock: callers pass the time. */
export class Circuit {
  #state = closed();
  readonly #policy: Policy;

  constructor(policy: Policy) {
    this.#policy = policy;
  }

  get state(): CircuitState {
    return this.#state.name;
  }

  /** How long until a call would be admitted. */
  waitMs(now: number): number {
    const state = this.#state;
    if (state.name === 'closed') return 0;
    if (state.name === 'open') return Math.max(0, state.until - now);
    return now < state.probeUntil ? 1 : 0;
  }

  admit(now: number): Ticket | undefined {
    if (this.waitMs(now) > 0) return undefined;
    const state = this.#state;
    if (state.name !== 'closed') {
      const successes = state.name === 'half-open' ? state.successes : 0;
      this.#state = { name: 'half-open', successes, probeUntil: now + PROBE_LEASE_MS };
    }
    return this.#state;
  }

  /** `failed` is `undefined` for a call that says nothing of the upstream. */
  record(ticket: Ticket, failed: boolean | undefined, now: number): void {
    if (ticket !== this.#state) return;
    const { failureThreshold, errorRate, windowSize, resetTimeoutMs, halfOpenSuccesses } = this.#policy;
    let opens = failed === true;
    if (ticket.name === 'half-open') {
      const successes = ticket.successes + (failed === false ? 1 : 0);
      this.#state =
        successes >= halfOpenSuccesses ? closed() : { name: 'half-open', successes, probeUntil: 0 };
    } else if (ticket.name === 'closed' && failed !== undefined) {
      ticket.failures = failed ? ticket.failures + 1 : 0;
      opens = ticket.failures >= failureThreshold;
      if (errorRate !== undefined) {
        const { recent } = ticket;
        if (recent.push(failed) > windowSize) recent.shift();
        opens ||= recent.length === windowSize && recent.filter(Boolean).length / windowSize >= errorRate;
      }
    }
    if (opens) this.#state = { name: 'open', until: now + resetTimeoutMs };
  }
}
