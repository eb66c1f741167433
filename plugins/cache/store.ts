import { LRUCache } from 'lru-cache';
import type { Entry } from './entry.js';
import type { RequestKey, Variance } from './keys.js';

/** Roughly what the objects of one entry take on the heap. */
const OVERHEAD_BYTES = 1500;
const UNKNOWN: Variance = { vary: [], isShared: true };

interface Slot {
  readonly entry: Entry;
  readonly resource: string;
  readonly path: string;
}

/** Entries, least recently used first to go. */
export class Store {
  readonly #slots: LRUCache<string, Slot>;
  /** Only resources that have an entry, with how their latest response varied. */
  readonly #resources = new Map<string, { variance: Variance; keys: Set<string> }>();

  constructor(maxBytes: number) {
    this.#slots = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: ({ entry }, key) =>
        entry.body.length + JSON.stringify(entry.headers).length + 2 * key.length + OVERHEAD_BYTES,
      dispose: ({ resource }, key) => {
        const keys = this.#resources.get(resource)?.keys;
        if (keys?.delete(key) && keys.size === 0) this.#resources.delete(resource);
      },
    });
  }

  get state(): { entries: number; bytes: number } {
    return { entries: this.#slots.size, bytes: this.#slots.calculatedSize };
  }

  /** The key that this request's response will have, if it varies as the last one did. */
  likelyKey(key: RequestKey): string {
    return key.for(this.#resources.get(key.resource)?.variance ?? UNKNOWN);
  }

  find(key: RequestKey): Entry | undefined {
    const variance = this.#resources.get(key.resource)?.variance;
    if (!variance) return undefined;
    const { vary, isShared } = variance;
    return (this.#slots.get(key.for(variance)) ?? this.#slots.get(key.for({ vary, isShared: !isShared })))
      ?.entry;
  }

  put(key: RequestKey, entry: Entry): void {
    const { resource, path } = key;
    const { vary, isShared } = entry;
    const name = key.for(entry);
    if (!this.#slots.set(name, { entry, resource, path }).has(name)) return;
    const keys = this.#resources.get(resource)?.keys ?? new Set();
    this.#resources.set(resource, { variance: { vary, isShared }, keys: keys.add(name) });
  }

  remove(key: RequestKey, entry: Entry): void {
    const name = key.for(entry);
    if (this.#slots.peek(name)?.entry === entry) this.#slots.delete(name);
  }

  invalidate(resource: string): void {
    for (const key of this.#resources.get(resource)?.keys ?? []) this.#slots.delete(key);
  }

  /** Gives the number of entries that it removed. */
  purge(matches: (path: string) => boolean): number {
    const doomed = [...this.#slots].filter(([, { path }]) => matches(path));
    for (const [key] of doomed) this.#slots.delete(key);
    return doomed.length;
  }
}
