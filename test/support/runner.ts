// Runs each test file once on every engine, in one worker. With a project for each engine, Vitest would start three
// times as many workers, and each has to load every package and warm up again.
//
//   ENGINES   The engines to test, as in ENGINES=hpm3,undici. Default: all.
import { beforeAll, describe, TestRunner } from 'vitest';
import { ENGINES, useEngine } from './engines.ts';

const chosen = process.env.ENGINES?.split(',') ?? Object.keys(ENGINES);
const unknown = chosen.find((name) => !(name in ENGINES));
if (unknown !== undefined)
  throw new Error(`ENGINES names "${unknown}", which is none of ${Object.keys(ENGINES).join(', ')}.`);

/** Recipes run as programs of their own, and the undici plugin's tests list it themselves. */
const NOT_ON_UNDICI = /\/test\/(recipes|plugins\/undici)\//;

const cleanUps = [];

/** For what a file's tests share on all engines. */
export const onFileFinished = (cleanUp) => cleanUps.push(cleanUp);

export default class EngineRunner extends TestRunner {
  async onAfterRunSuite(suite) {
    if (suite === suite.file) for (const cleanUp of cleanUps.splice(0)) await cleanUp();
    await super.onAfterRunSuite(suite);
  }

  importFile(file, source) {
    if (source !== 'collect' || file.endsWith('.unit.test.ts')) {
      useEngine('hpm4');
      return super.importFile(file, source);
    }
    const names = chosen.filter((name) => name !== 'undici' || !NOT_ON_UNDICI.test(file));
    if (names.length === 0) describe.skip('undici');
    for (const name of names) {
      describe(name, async () => {
        useEngine(name);
        beforeAll(() => useEngine(name));
        // Vitest evaluates a set-up file anew at each import.
        await super.importFile(file, 'setup');
      });
    }
  }
}
