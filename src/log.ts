import { inspect } from 'node:util';
import createDebug from 'debug';
import type { LiveExchange } from './exchange.js';
import { contain } from './maybe-async.js';

export type Logger = Pick<Console, 'info' | 'warn' | 'error'>;

export interface Debug {
  (format: string, ...values: unknown[]): void;
  readonly enabled: boolean;
}

/** The `hpm-plugins:<name>` namespace. On a hot path, check `enabled` first. */
export function debugFor(name: string): Debug {
  return createDebug(`hpm-plugins:${name}`);
}

const debug = debugFor('log');

/** An error's stack and causes, without its other properties: HTTP clients keep credentials in those. */
export function describeError(error: unknown, depth = 3): string {
  if (!(error instanceof Error)) return inspect(error, { depth: 0 });
  const text = error.stack ?? error.message;
  return error.cause && depth > 0 ? `${text}\nCaused by: ${describeError(error.cause, depth - 1)}` : text;
}

/** Writes to HPM's `logger` option and to `debug`. */
export class Log {
  /** Each finds a credential that a request still carries, even before auth has run. */
  readonly secretFinders: ((exchange: LiveExchange) => string | undefined)[] = [];
  readonly #logger: Logger | undefined;
  readonly #warned = new Set<string>();

  constructor(logger: Logger | undefined) {
    this.#logger = logger;
  }

  write(level: keyof Logger, message: string, logger: Logger | undefined = this.#logger): void {
    debug('%s: %s', level, message);
    contain(
      () => logger?.[level](`[hpm-plugins] ${message}`),
      (error) => debug('the logger threw: %s', describeError(error)),
    );
  }

  /** For a set-up mistake that only traffic reveals. With no logger it goes to the console, to be seen. */
  warnOnce(message: string): void {
    if (this.#warned.has(message)) return;
    this.#warned.add(message);
    this.write('warn', message, this.#logger ?? console);
  }
}
