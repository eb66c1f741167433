import { Histogram } from './histogram.js';

const SLOT_MS = 2000;
const SLOTS = 60;

/** Rates are per second. A slot with no response has no percentiles. */
export interface Point {
  requests: number;
  clientErrors: number;
  serverErrors: number;
  p50?: number;
  p90?: number;
  p99?: number;
}

const quiet = (): Point => ({ requests: 0, clientErrors: 0, serverErrors: 0 });

/** The last two minutes, for the page's charts. It needs no timer: slots close when it is next used. */
export class Timeline {
  #points = Array.from({ length: SLOTS }, quiet);
  #slot = Math.floor(performance.now() / SLOT_MS);
  #current = quiet();
  #times = new Histogram();

  add(status: number, ms: number, now: number): void {
    this.#advance(now);
    const share = 1000 / SLOT_MS;
    this.#current.requests += share;
    if (status >= 400) this.#current[status >= 500 ? 'serverErrors' : 'clientErrors'] += share;
    this.#times.add(ms);
  }

  points(now: number): Point[] {
    this.#advance(now);
    return this.#points;
  }

  #advance(now: number): void {
    const passed = Math.floor(now / SLOT_MS) - this.#slot;
    if (passed <= 0) return;
    const closed = { ...this.#current, ...(this.#times.count > 0 && this.#times.percentiles()) };
    this.#points = [
      ...this.#points,
      closed,
      ...Array.from({ length: Math.min(passed - 1, SLOTS) }, quiet),
    ].slice(-SLOTS);
    this.#slot += passed;
    this.#current = quiet();
    this.#times = new Histogram();
  }
}
