// The same requests go through bare HPM, and through HPM with a plugin that does nothing. Whatever differs for the
// upstream, the client or a listener must be a row of the table in docs/differences.md, and every row must show.

import { readFileSync } from 'node:fs';
import { beforeAll, expect, test, vi } from 'vitest';
import { selfSigned } from '../support/credentials.ts';
import { engine } from '../support/engines.ts';
import { hasTool } from '../support/tools.ts';
import { compare, isChange, rowsOn, twinOf } from './differential/compare.ts';
import { ROWS } from './differential/rows.ts';
import { fitsEngine, generateScenario, scenarioOf } from './differential/scenario.ts';
import { atLeast, playRounds, TIMEOUT_MS } from './rounds.ts';

const pem = hasTool('openssl') ? selfSigned() : undefined;

// HPM 4 prints advice on a reset that follows a parsed body, whatever its `logger` is.
beforeAll(() => {
  const spy = vi.spyOn(console, 'error').mockImplementation(() => {});
  return () => spy.mockRestore();
});

/** Scenarios that must go alike, and that the generated rounds seldom reach. */
const ALIKE = [
  { request: 'DELETE', listeners: ['start sets a header'] },
  { options: ['xfwd'], listeners: ['start sets a header'] },
  { request: 'WebSocket with early data', upstream: 'tunnel', watched: ['proxyReqWs', 'open', 'close'] },
  { request: 'HTTP/1.0 GET', upstream: 'silent', options: ['proxyTimeout'], watched: ['econnreset'] },
  { listeners: ['proxyRes answers'], watched: ['end'] },
  { request: 'large PUT', options: ['forward alone'] },
  { options: ['forward', 'followRedirects'] },
  { request: 'WebSocket', upstream: 'silent', options: ['upgradeTimeout'], listeners: ['error answers'] },
  { upstream: 'not HTTP' },
  { upstream: 'silent', options: ['proxyTimeout'], listeners: ['error destroys'], watched: ['econnreset'] },
  {
    host: 'express.json',
    request: 'POST',
    upstream: '302',
    options: ['followRedirects'],
    listeners: ['proxyReq is fixRequestBody'],
  },
].map(scenarioOf);

test('the table has these rows, and says which version of HPM each one is about', () => {
  const page = readFileSync(new URL('../../docs/differences.md', import.meta.url), 'utf8');
  const lines = page.match(/^\|.*/gm).slice(2);
  const documented = lines.map((line) => {
    const [, name, hpm3, hpm4] = line.split('|').map((cell) => cell.trim());
    const differs = (cell) => !/^(No change|Not tested)\.$/.test(cell);
    return { name, hpm3: differs(hpm3), hpm4: differs(hpm4) };
  });
  const isOn = (engine, row) => rowsOn(engine).includes(row);
  expect(documented).toEqual(
    ROWS.map((row) => ({
      name: row.name,
      hpm3: isOn('hpm3', row),
      hpm4: isOn('hpm4', row) || isOn('undici', row),
    })),
  );
});

test.for(ROWS)('the row shows: $name', async (row, { skip }) => {
  const rows = rowsOn(engine);
  if (!rows.includes(row)) skip();
  const shows = ({ differences }) => differences.some((each) => isChange(row.changes[0], each));
  const scenario = scenarioOf(row.example);
  scenario.options = scenario.options.filter((name) => fitsEngine(name, engine));
  expect(await compare({ scenario, rows }, shows)).toSatisfy(shows);
  expect((await compare({ scenario, twin: twinOf(scenario, rows), rows })).unexplained).toEqual([]);
});

test.for(ALIKE)(
  'nothing else differs: $request, $upstream, $options, $listeners',
  async (scenario, { skip }) => {
    if (![...scenario.options, ...scenario.listeners].every((name) => fitsEngine(name, engine))) skip();
    expect((await compare({ scenario, rows: rowsOn(engine) })).unexplained).toEqual([]);
  },
);

test('every difference in a generated mix is a row of the table', { timeout: TIMEOUT_MS }, () => {
  const rows = rowsOn(engine);
  return playRounds({
    rounds: 120,
    generate: (dice) => generateScenario(dice, { engine, rows, hasTls: pem !== undefined }),
    async play(scenario, { fault, count }) {
      const { bare, ours, differences, unexplained } = await compare({
        scenario,
        twin: twinOf(scenario, rows),
        rows,
        pem,
      });
      if (unexplained.length > 0) {
        const aspects = unexplained.map(({ aspect }) => aspect).join(', ');
        fault(`No row explains a difference in: ${aspects}.`, { Unexplained: unexplained, Bare: bare });
      }
      count(differences.length > 0 ? 'explained' : 'alike');
      for (const aspect in ours) count(aspect);
    },
    floors: {
      ...atLeast(20, ['alike', 'explained', 'upstream body', 'client body', 'event start', 'event proxyRes']),
      ...atLeast(2, ['event error', 'event open', 'event close', 'client header location']),
    },
  });
});
