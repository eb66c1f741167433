// Type-checks every `ts` block in the manual, and checks its links. A block need not import this package's
// exports, and may use the names that doc-samples.d.ts declares.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as library from 'hpm-plugins';

// Inside the checkout, so that the samples find its packages.
const SCRATCH = '.doc-samples';
const SOURCES = { 'hpm-plugins': Object.keys(library), 'http-proxy-middleware': ['createProxyMiddleware'] };
const pages = ['README.md', 'CHANGELOG.md', 'recipes/README.md']
  .concat(readdirSync('docs', { recursive: true }).map((file) => join('docs', file)))
  .filter((file) => file.endsWith('.md'));
const problems = [];

function importsFor(code) {
  const imported = code.match(/^import [^;]*;/gm)?.join() ?? '';
  return Object.entries(SOURCES).map(([from, names]) => {
    const missing = names.filter((name) => !new RegExp(`\\b${name}\\b`).test(imported));
    return `import { ${missing} } from '${from}';\n`;
  });
}

function anchorsOf(page) {
  const headings = readFileSync(page, 'utf8').match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map((text) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

rmSync(SCRATCH, { recursive: true, force: true });
mkdirSync(SCRATCH);
let samples = 0;
for (const page of pages) {
  const text = readFileSync(page, 'utf8');
  for (const { 1: code, index } of text.matchAll(/^```ts\n(.*?)^```/gms)) {
    // Blank lines in front and imports behind, so that an error has the page's line number.
    const padding = '\n'.repeat(text.slice(0, index).split('\n').length);
    const file = join(SCRATCH, `${page.replaceAll('/', '-')}.${++samples}.ts`);
    writeFileSync(file, padding + code + importsFor(code).join(''));
  }
  for (const [link, path, anchor] of text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
    const file = path ? join(dirname(page), path) : page;
    if (!existsSync(file) || (anchor && !anchorsOf(file).includes(anchor)))
      problems.push(`${page}: broken link ${link}`);
  }
}

const config = {
  extends: '../tsconfig.json',
  include: [],
  files: [...readdirSync(SCRATCH), '../scripts/doc-samples.d.ts'],
};
writeFileSync(join(SCRATCH, 'tsconfig.json'), JSON.stringify(config));
if (spawnSync('tsc', ['-p', SCRATCH], { stdio: 'inherit' }).status !== 0)
  problems.push('A sample does not type-check.');
rmSync(SCRATCH, { recursive: true });

console.log(
  problems.join('\n') || `${samples} samples type-check, and the links of ${pages.length} pages hold.`,
);
process.exitCode = problems.length > 0 ? 1 : 0;
