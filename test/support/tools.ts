import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** Whether a program is on PATH, for `test.skipIf`. A missing one is announced, and under CI=true it is an error. */
export function hasTool(name) {
  if ((process.env.PATH ?? '').split(delimiter).some((folder) => existsSync(join(folder, name)))) return true;
  if (process.env.CI === 'true')
    throw new Error(`${name} is not on PATH, and CI=true forbids skipping its tests.`);
  process.stderr.write(`${name} is not on PATH: skipping the tests that need it.\n`);
  return false;
}
