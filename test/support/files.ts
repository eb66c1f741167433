import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

/** The path of a file that lasts until the test ends. */
export function tempFile(name, content) {
  const folder = mkdtempSync(join(tmpdir(), 'hpm-plugins-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

/** The path of a folder that all workers share for the run. The first to ask fills it, and the others wait. */
export async function sharedFolder(name, fill) {
  const folder = join(process.env.RUN_FOLDER, name);
  const draft = `${folder}.draft`;
  while (!existsSync(folder)) {
    // This gives nothing if another worker has made the folder.
    if (!mkdirSync(draft, { recursive: true })) {
      await sleep(20);
      continue;
    }
    if (existsSync(folder)) break;
    try {
      await fill(draft);
    } catch (error) {
      rmSync(draft, { recursive: true });
      throw error;
    }
    renameSync(draft, folder);
  }
  return folder;
}
