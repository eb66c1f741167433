// HPM reads `target`, `router` and `pathFilter` anew for each request, so an app can change them while it runs.
// What has been worked out from them, such as which routes lead to one place, must then be worked out again.
import { isRecord } from '../util/options.js';
import type { LiveProxy } from './live-proxy.js';

/** A value that differs whenever a target leads elsewhere, even if it is still the same object. */
function placeOf(target: unknown): unknown {
  if (target instanceof URL) return target.href;
  if (!isRecord(target)) return target;
  const { protocol, host, hostname, port, pathname, path, socketPath } = target;
  return [protocol, host, hostname, port, pathname, path, socketPath].join(' ');
}

/** Those options, and the routes' targets, as they were when this was made. */
export class ChangingOptions {
  readonly #options: LiveProxy['options'];
  /** A target that is a string cannot change, so most routes cost nothing here. */
  readonly #routeTargets: readonly unknown[];
  readonly #values: readonly unknown[];

  constructor({ options, routes }: LiveProxy) {
    this.#options = options;
    this.#routeTargets = routes.map(({ route }) => route?.target).filter(isRecord);
    this.#values = this.#read();
  }

  get haveChanged(): boolean {
    const now = this.#read();
    return now.length !== this.#values.length || now.some((value, at) => value !== this.#values[at]);
  }

  #read(): unknown[] {
    const { target, router, pathFilter } = this.#options;
    const values = [placeOf(target), Array.isArray(pathFilter) ? JSON.stringify(pathFilter) : pathFilter];
    for (const each of this.#routeTargets) values.push(placeOf(each));
    if (isRecord(router)) for (const key of Object.keys(router)) values.push(key, placeOf(router[key]));
    return values;
  }
}
