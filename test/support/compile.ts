// Starting a program through tsx takes seconds, and loading its packages file by file takes most of the rest. So
// tests start a bundle, which has the library's source and the packages in it.

import { hash } from 'node:crypto';
import { build } from 'esbuild';
import { engine } from './engines.ts';
import { sharedFile } from './files.ts';

/** CommonJS packages need `require` for Node's own modules. */
const REQUIRE = "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);";

/** Gives the path of a TypeScript program as JavaScript. `aliases` names packages to load in place of others. */
export function compiled(file, aliases = {}) {
  const alias = { ...(engine === 'hpm3' && { 'http-proxy-middleware': 'hpm3' }), ...aliases };
  return sharedFile(`${hash('sha1', JSON.stringify([file, alias]))}.mjs`, async () => {
    const { outputFiles } = await build({
      entryPoints: [file],
      write: false,
      bundle: true,
      platform: 'node',
      format: 'esm',
      banner: { js: REQUIRE },
      // A program in a temporary folder has no node_modules above it.
      nodePaths: ['node_modules'],
      alias,
    });
    return outputFiles[0].contents;
  });
}
