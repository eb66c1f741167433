// Installs the package outside the checkout as a user would: from a tarball with HPM 3, and from git with HPM 4.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, stdio: 'inherit' });
const root = process.cwd();
const scratch = mkdtempSync(join(tmpdir(), 'hpm-plugins-'));
const compilerOptions = { strict: true, module: 'NodeNext', noEmit: true, types: ['node'] };

try {
  run(root, 'npm', 'pack', '--silent', '--pack-destination', scratch);
  const tarball = join(scratch, readdirSync(scratch)[0]);
  run(root, 'publint', '--strict', tarball);

  for (const [version, source] of [
    [3, tarball],
    [4, `git+${pathToFileURL(root)}`],
  ]) {
    const project = join(scratch, `hpm${version}`);
    cpSync('scripts/consumer', project, { recursive: true });
    writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
    writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    run(
      project,
      'npm',
      'install',
      '--loglevel=error',
      source,
      `http-proxy-middleware@${version}`,
      '@types/express@5',
      '@types/node@20',
    );
    run(project, 'node', 'run.cjs');
    run(project, 'tsc');
    console.log(`The package works with HPM ${version}.`);
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
