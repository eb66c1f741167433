import type { Socket } from 'node:net';
import type { Journey } from './journey.js';
import { findMounts, type PossibleMounts } from './mounts.js';
import type { Overrides } from './overrides.js';
import { type PathMap, startsWith } from './path-map.js';
import { namedSegmentsOf, type Reading, readingsOf, shiftsMounts } from './readings.js';
import { viewsOf } from './request-views.js';
import type { RouteAlias, View } from './view.js';

interface RequestPathInit {
  readonly method: string;
  readonly isUpgrade: boolean;
  readonly socket: Socket;
  /** The request target that the client sent, and its path. */
  readonly url: string;
  readonly path: string;
  readonly journey: Journey;
  readonly pathMap: PathMap;
  readonly hasPathFilter: boolean;
  readonly hasRouter: boolean;
  readonly findOverrides: () => Overrides | undefined;
  /** The target's own path. */
  readonly basePath: () => string;
}

/** Every way to understand one request's method and path. */
export class RequestPath implements View {
  readonly method: string;
  readonly isUpgrade: boolean;
  readonly journey: Journey;
  readonly pathMap: PathMap;
  /** Of the request line's path. There are none if it is unsafe to match. */
  readonly readings: readonly Reading[];
  readonly #init: RequestPathInit;
  #views: readonly View[] | undefined;
  #mounts: { readonly possible: PossibleMounts | undefined } | undefined;
  /** The views of a request with overrides keep the aliases that they have found, and so can go out of date. */
  #keepsAliases = false;
  /** The way that an override's URL is traced back by. */
  upstreamJourney: Journey;
  /** The other client paths that routes lead to the same place. They are known once the request has its route. */
  routeAliases: readonly RouteAlias[] = [];
  /** Set while another route's plugins check the request: the paths that that route has for the request's place. */
  standIns: readonly View[] | undefined;

  constructor(init: RequestPathInit) {
    const { url, path, journey, hasPathFilter } = init;
    this.method = init.method;
    this.isUpgrade = init.isUpgrade;
    this.journey = journey;
    this.upstreamJourney = journey;
    this.pathMap = init.pathMap;
    this.#init = init;
    // `pathFilter` takes what follows a leading "//" for a host, and tests only the rest.
    const misleadsHost = shiftsMounts(url, path) || (hasPathFilter && journey.received[1] === '/');
    this.readings = misleadsHost ? [] : readingsOf(path);
  }

  /** The request line's view first, and then those of any override headers. */
  get views(): readonly View[] {
    if (this.#views) return this.#views;
    const overrides = this.#init.findOverrides();
    this.#keepsAliases = overrides !== undefined;
    this.#views = viewsOf(this, overrides, this.#init.basePath);
    return this.#views;
  }

  /** The path that the upstream gets, with the target's own in front. A path that `router` chose is left out, as a rule may well close it to other requests. */
  get upstreamPath(): string {
    const base = this.#init.hasRouter ? '' : this.#init.basePath();
    return (base.endsWith('/') ? base.slice(0, -1) : base) + this.upstreamJourney.rewritten;
  }

  /** Call it if a route sends the client's path to the upstream as another. */
  noteRewrite(rewritten: string): void {
    this.upstreamJourney = { mount: '', isMountKnown: true, received: this.#init.path, rewritten, query: '' };
    if (this.#keepsAliases) this.#views = undefined;
  }

  noteRouteAliases(aliases: readonly RouteAlias[]): void {
    this.routeAliases = aliases;
    if (this.#keepsAliases) this.#views = undefined;
  }

  /** Only for an upgrade. Some prefix of a rule may be a mount that no request has shown yet. */
  get possibleMounts(): PossibleMounts | undefined {
    if (!this.isUpgrade) return undefined;
    this.#mounts ??= { possible: findMounts(this.#init.socket, this.pathMap.mounts.certain) };
    return this.#mounts.possible;
  }

  /** For an upgrade: how many segments of a path each mount takes that holds it. It gives nothing if the mounts are unknown. */
  mountLengthsIn(segments: readonly string[]): number[] | undefined {
    const { certain } = this.pathMap.mounts;
    // A proxy with a filter may be there for upgrades alone, beside the app's other proxies.
    if (!certain && this.#init.hasPathFilter) return undefined;
    const learned = certain?.map(namedSegmentsOf).filter((mount) => startsWith(segments, mount));
    return this.possibleMounts?.lengthsIn(segments) ?? learned?.map(({ length }) => length);
  }

  /** Whether patterns cannot be trusted on it, as with a dot segment. */
  get isUnsafe(): boolean {
    return this.views.some((view) => view.readings.length === 0);
  }
}
