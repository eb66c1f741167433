import { execSync } from 'node:child_process';
import { rmSync } from 'node:fs';

// tsc leaves the output of deleted sources behind, and `npm pack` would ship it.
rmSync('dist', { recursive: true, force: true });
execSync('tsc -p tsconfig.build.json', { stdio: 'inherit' });
