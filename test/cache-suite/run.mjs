// Runs the public suite in the npm package http-cache-tests against `cachePlugin()`, and scores it by the
// suite's own function. It fails unless the required tests that fail are those that the docs list.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { cachePlugin, errorPlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';

const AT_LEAST = 130;

// Not a dev dependency: it brings npm 6, which would take the place of npm in every script.
const scratch = mkdtempSync(join(tmpdir(), 'hpm-plugins-cache-'));
process.on('exit', () => rmSync(scratch, { recursive: true }));
execFileSync('npm', [
  'install',
  '--prefix',
  scratch,
  '--ignore-scripts',
  '--loglevel=error',
  'http-cache-tests@0.4.5',
]);
const root = join(scratch, 'node_modules/http-cache-tests');
const load = (file) => import(pathToFileURL(join(root, file)));

async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

// The suite's own server listens on every interface, so its handlers are mounted here instead.
const handlers = {};
for (const name of ['config', 'state', 'test'])
  handlers[name] = (await load(`server/handle-${name}.mjs`)).default;
const target = await listen((req, res) => {
  const [, name, ...rest] = new URL(req.url, 'http://origin').pathname.split('/');
  if (Object.hasOwn(handlers, name)) handlers[name](rest, req, res);
  else res.writeHead(404).end();
});
const gateway = await listen(createProxyMiddleware({ target, plugins: [cachePlugin(), errorPlugin()] }));

const { default: suites } = await load('tests/index.mjs');
const { runTests, getResults } = await load('client/runner.mjs');
const { determineTestResult } = await load('lib/display.mjs');
await runTests(suites, createRequire(join(root, 'cli.mjs'))('node-fetch'), false, gateway);

const tests = suites.flatMap((suite) => suite.tests);
const PASS = '✅';
const ofKind = (kind) => tests.filter((test) => (test.kind ?? 'required') === kind && !test.browser_only);
const failing = (kind, results) =>
  ofKind(kind).filter(({ id }) => determineTestResult(suites, id, results)[2] !== PASS);
const score = (kind, results) => ofKind(kind).length - failing(kind, results).length;

const results = getResults();
const failed = failing('required', results);
for (const { id, depends_on } of failed) console.log(`${id}: ${results[id][1] ?? `needs ${depends_on}`}`);
for (const peer of ['squid', 'trafficserver', 'varnish', 'nginx']) {
  console.log(
    `${peer}, as published: ${score('required', JSON.parse(readFileSync(join(root, `results/${peer}.json`))))}`,
  );
}
for (const kind of ['optimal', 'required'])
  console.log(`${kind}: ${score(kind, results)} of ${ofKind(kind).length}`);

const page = readFileSync('docs/plugins/cache.md', 'utf8').split('## Conformance')[1];
const listed = tests.filter(({ id }) => page.includes(`\`${id}\``));
assert.ok(score('required', results) >= AT_LEAST);
assert.deepEqual(
  failed.map(({ id }) => id),
  listed.map(({ id }) => id),
);
process.exit(0);
