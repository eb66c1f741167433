import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { LRUCache } from 'lru-cache';
import type { LiveExchange } from '../../src/exchange.js';
import type { Layer } from '../../src/layer.js';
import { debugFor } from '../../src/log.js';
import { contain, type MaybePromise } from '../../src/maybe-async.js';
import { checkOptions, is } from '../../src/options.js';
import { definePlugin, type Plugin } from '../../src/plugin.js';
import { Failure, Refusal } from '../../src/refusal.js';
import { JSON_TYPE } from '../../src/respond/write-refusal.js';
import type { CircuitState } from '../../src/shared.js';
import { Circuit } from './circuit.js';

const NAME = 'circuitBreakerPlugin';
const debug = debugFor('circuit-breaker');
const MAX_CIRCUITS = 1000;
/** A probe that is still streaming this long after good headers counts as a success. */
const STREAMING_PROBE_MS = 1000;

export interface CircuitBreakerOptions<TReq extends IncomingMessage = IncomingMessage> {
  /** Failures in a row that open a circuit. Default: 5. */
  failureThreshold?: number;
  /** Also opens it when this share of the last `windowSize` calls failed. Default: off. */
  errorRate?: number;
  /** Calls that `errorRate` looks back on. Default: 20. */
  windowSize?: number;
  /** How long a circuit stays open before a probe. Default: 30,000 ms. */
  resetTimeoutMs?: number;
  /** Probes that must succeed to close it. Default: 1. */
  halfOpenSuccesses?: number;
  /** Which statuses are failures. Default: 500 and up. */
  isFailure?: (status: number, req: TReq) => boolean;
  /** Answers instead of the 503: writes to `res`, or returns a response. An object body is sent as JSON. */
  fallback?: (
    req: TReq,
    res: ServerResponse,
  ) => MaybePromise<{ status?: number; headers?: OutgoingHttpHeaders; body?: unknown } | undefined | void>;
  onStateChange?: (change: { origin: string; from: CircuitState; to: CircuitState }) => void;
}

export interface CircuitBreakerPlugin extends Plugin {
  /** The state of each upstream origin that has been called. */
  getState(): Record<string, CircuitState>;
}

/**
 * Stops calling an upstream that keeps failing, and probes it until it recovers.
 *
 * @example
 * circuitBreakerPlugin({ failureThreshold: 5, resetTimeoutMs: 30_000 });
 */
export function circuitBreakerPlugin<TReq extends IncomingMessage = IncomingMessage>(
  options: CircuitBreakerOptions<TReq> = {},
): CircuitBreakerPlugin {
  checkOptions(NAME, options, {
    failureThreshold: is.positive,
    errorRate: is.fraction,
    windowSize: is.integer(1, 1000),
    resetTimeoutMs: is.duration,
    halfOpenSuccesses: is.positive,
    isFailure: is.function,
    fallback: is.function,
    onStateChange: is.function,
  });
  const {
    failureThreshold = 5,
    errorRate,
    windowSize = 20,
    resetTimeoutMs = 30_000,
    halfOpenSuccesses = 1,
  } = options;
  const { isFailure = (status: number) => status >= 500, fallback, onStateChange } = options;
  const policy = { failureThreshold, errorRate, windowSize, resetTimeoutMs, halfOpenSuccesses };
  const circuits = new LRUCache<string, Circuit>({
    max: MAX_CIRCUITS,
    memoMethod: () => new Circuit(policy),
  });

  const layer: Layer = (call, send, done) => {
    const {
      exchange,
      target: { origin },
    } = call;
    const circuit = circuits.get(origin) ?? circuits.memo(origin);
    function announce(from: CircuitState): void {
      const to = circuit.state;
      if (to === from) return;
      debug('%s: %s to %s', origin, from, to);
      contain(
        () => onStateChange?.({ origin, from, to }),
        (error) => exchange.crash(error),
      );
    }

    const before = circuit.state;
    const ticket = circuit.admit(performance.now());
    announce(before);
    if (!ticket) {
      debug('%s %j: refused, as the circuit of %s is %s', exchange.method, exchange.path, origin, before);
      const retryAfterMs = circuit.waitMs(performance.now());
      return done(new Refusal(503, 'circuit_open', 'The upstream is unavailable.', { retryAfterMs }));
    }

    let recorded = false;
    let looksGood = false;
    let timer: NodeJS.Timeout | undefined;
    const record = (failed: boolean | undefined): void => {
      clearTimeout(timer);
      if (recorded) return;
      recorded = true;
      const from = circuit.state;
      circuit.record(ticket, failed, performance.now());
      announce(from);
    };
    call.onEnd(() => record(call.failure instanceof Failure || (looksGood ? false : undefined)));
    send(call, (result) => {
      if (result.kind === 'reply') {
        looksGood = !isFailure(result.status, exchange.req as TReq);
        if (!looksGood || result.tunnel) record(!looksGood);
        else if (ticket.name === 'half-open') timer = setTimeout(record, STREAMING_PROBE_MS, false).unref();
      }
      done(result);
    });
  };

  async function answerInstead({ req, res }: LiveExchange): Promise<void> {
    const answer = await fallback?.(req as TReq, res);
    if (!answer || (answer as unknown) === res || res.headersSent) return;
    const { status = 200, headers = {}, body = '' } = answer;
    const isRaw = typeof body === 'string' || body instanceof Uint8Array;
    const bytes = isRaw ? body : JSON.stringify(body);
    res.setHeader('content-type', isRaw ? 'text/plain; charset=utf-8' : JSON_TYPE);
    res.writeHead(status, headers).end(bytes);
  }

  const getState = (): Record<string, CircuitState> =>
    Object.fromEntries([...circuits].map(([origin, circuit]) => [origin, circuit.state]));

  const plugin = definePlugin(NAME, (pipeline) => {
    pipeline.shared.circuits = {
      admits: (origin) => !circuits.peek(origin)?.waitMs(performance.now()),
      states: getState,
    };
    pipeline.layer('breaker', layer);
    if (fallback)
      pipeline.responder.writers.unshift(
        (exchange, { code }) => code === 'circuit_open' && answerInstead(exchange),
      );
  });
  return Object.assign(plugin, { getState });
}
