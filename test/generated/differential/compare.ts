// Plays a scenario with and without a plugin, and sorts the differences by the row that explains them.
import { play } from './play.ts';
import { ANY, ROWS } from './rows.ts';

const QUICK = { patienceMs: 0, limitMs: 30 };
const PATIENT = [
  { patienceMs: 20, limitMs: 150 },
  { patienceMs: 100, limitMs: 700 },
];

const fits = (pattern, value) =>
  pattern === ANY ||
  (pattern instanceof RegExp ? value !== undefined && pattern.test(value) : pattern === value);

export const isChange = ([aspect, before, after], difference) =>
  fits(aspect, difference.aspect) && fits(before, difference.bare) && fits(after, difference.ours);

export const rowsOn = (engine) => ROWS.filter(({ on }) => on?.includes(engine) ?? true);

/** The scenario that bare HPM must be given to do what a plugin makes of this one. */
export function twinOf(scenario, rows) {
  const replaced = rows.filter(({ asIf, when }) => asIf && when(scenario)).map(({ asIf }) => asIf);
  return Object.assign({}, scenario, ...replaced);
}

async function compareAt(pace, { scenario, twin = scenario, rows, pem }) {
  const bare = await play(twin, { hasPlugin: false, pem, pace });
  const ours = await play(scenario, { hasPlugin: true, pem, pace });
  const differences = Object.keys({ ...bare, ...ours })
    .filter((aspect) => bare[aspect] !== ours[aspect])
    .map((aspect) => ({ aspect, bare: bare[aspect], ours: ours[aspect] }));
  const changes = rows.filter(({ when }) => when(scenario, { bare, ours })).flatMap((row) => row.changes);
  const unexplained = differences.filter((each) => !changes.some((change) => isChange(change, each)));
  return { bare, ours, differences, unexplained };
}

/** A busy machine can make a quick play end too soon, so a result that fails `isRight` is checked at slower paces. */
export async function compare(setting, isRight = ({ unexplained }) => unexplained.length === 0) {
  let result = await compareAt(QUICK, setting);
  for (const pace of PATIENT) {
    if (!isRight(result)) result = await compareAt(pace, setting);
  }
  return result;
}
