import type { IncomingMessage } from 'node:http';

/** Who is calling. */
export interface Principal {
  readonly id: string;
  readonly scopes: readonly string[];
  readonly roles: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
}

const PRINCIPAL = Symbol('hpm-plugins.principal');
type Carrier = IncomingMessage & { [PRINCIPAL]?: Principal | undefined };

/**
 * The caller that `authPlugin` admitted, or `undefined` for an anonymous request.
 *
 * @example
 * rateLimitPlugin({ limit: (req) => (getPrincipal(req)?.roles.includes('pro') ? 1000 : 60) });
 */
export function getPrincipal(req: IncomingMessage): Principal | undefined {
  return (req as Carrier)[PRINCIPAL];
}

export function setPrincipal(req: IncomingMessage, principal: Principal | undefined): void {
  (req as Carrier)[PRINCIPAL] = principal;
}
