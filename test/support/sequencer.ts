import { readFileSync } from 'node:fs';
import { BaseSequencer } from 'vitest/node';

/** Files that start other programs take longest, and those with Redis most of all. Much of that time is waiting. */
const SLOW = [/support\/fleet\.ts/, /support\/redis\.ts/, /support\/(process|browser)\.ts/];
const OTHERS_FOR_EACH_SLOW = 2;

/** These collect garbage over and over, which is quick only while a worker's heap is still small. */
const NEEDS_SMALL_HEAP = /\/(kept-bodies|streams|cache-streams)\.test\.ts$/;

function rankOf({ moduleId }) {
  const text = readFileSync(moduleId, 'utf8');
  return SLOW.findIndex((pattern) => pattern.test(text));
}

function interleaved(files) {
  const ranks = new Map(files.map((file) => [file, rankOf(file)]));
  const first = files.filter(({ moduleId }) => NEEDS_SMALL_HEAP.test(moduleId));
  const rest = files.filter((file) => !first.includes(file));
  const slow = rest.filter((file) => ranks.get(file) >= 0).sort((a, b) => ranks.get(a) - ranks.get(b));
  const others = rest.filter((file) => !slow.includes(file));
  const order = [...first, ...slow.splice(0, 3)];
  for (const file of slow) order.push(file, ...others.splice(0, OTHERS_FOR_EACH_SLOW));
  return [...order, ...others];
}

/**
 * A clean checkout has no timings to sort by. A slow file that starts last leaves the other workers idle, and slow
 * files that all run together leave the processor idle. So they start early, with other files between them.
 * Each project's files stay together, since a worker serves only one project.
 */
export class SlowFirst extends BaseSequencer {
  async sort(files) {
    const sorted = await super.sort(files);
    return this.ctx.projects.flatMap((project) =>
      interleaved(sorted.filter((file) => file.project === project)),
    );
  }
}
