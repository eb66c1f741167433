import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { andThen, type MaybePromise } from '../../src/maybe-async.js';
import { configError } from '../../src/options.js';
import { type Principal, toPrincipal } from '../../src/principal.js';
import type { Refusal } from '../../src/refusal.js';
import { type ApiKeyOptions, NAME } from './options.js';
import { KEY_INVALID } from './refusals.js';

const sha256 = (key: string): Buffer => createHash('sha256').update(key).digest();

function toEntry([key, owner]: [string, unknown], at: number): { digest: Buffer; principal: Principal } {
  try {
    const hex = /^sha256:(.*)/s.exec(key)?.[1];
    if (hex !== undefined && !/^[\da-f]{64}$/i.test(hex)) throw new Error('"sha256:" needs 64 hex digits.');
    if (key === '' || key === 'undefined')
      throw new Error('The key is empty or undefined. Is its setting missing?');
    return { digest: hex ? Buffer.from(hex, 'hex') : sha256(key), principal: toPrincipal(owner) };
  } catch (error) {
    throw configError(NAME, `entry ${at + 1} of "apiKey.keys" cannot be used. ${(error as Error).message}`);
  }
}

export function keyVerifier<TReq extends IncomingMessage>({
  keys = {},
  lookup,
}: ApiKeyOptions<TReq>): (key: string, req: TReq) => MaybePromise<Principal | Refusal> {
  const table = Object.entries(keys).map(toEntry);
  return (key, req) => {
    const digest = sha256(key);
    // Every entry is compared, so that the time taken tells nothing.
    const [known] = table.filter((entry) => timingSafeEqual(entry.digest, digest));
    return (
      known?.principal ??
      andThen(key ? lookup?.(key, req) : undefined, (found) => (found ? toPrincipal(found) : KEY_INVALID))
    );
  };
}
