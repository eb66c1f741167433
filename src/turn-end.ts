import { AsyncResource } from 'node:async_hooks';

/** Taken at load, ahead of any fake timers. */
const schedule = setImmediate;
let queue: { write: () => void; context: AsyncResource }[] = [];

function flush(): void {
  const batch = queue;
  queue = [];
  for (const { write, context } of batch) context.runInAsyncScope(write);
}

/**
 * Holds a write until the event loop has read all its sockets. Writes that go out back to back find their
 * peer still awake, and cost far less than writes with other work between them. `write` must not throw.
 */
export function atTurnEnd(write: () => void): void {
  if (queue.push({ write, context: new AsyncResource('hpm-plugins') }) === 1) schedule(flush);
}
