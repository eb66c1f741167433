import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { onTestFinished } from 'vitest';

/** Resolves to loopback in the browser, but unlike localhost is no secure context: it stands for a LAN address. */
export const INSECURE_HOST = 'devbox.test';

/** A page in a new Chromium, which closes when the test ends. Guard the test with `hasTool('chromium')`. */
export async function openPage() {
  const browser = await chromium.launch({
    executablePath: process.env.PATH.split(delimiter)
      .map((folder) => join(folder, 'chromium'))
      .find(existsSync),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--no-first-run',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--no-proxy-server',
      `--host-resolver-rules=MAP ${INSECURE_HOST} 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND`,
    ],
  });
  onTestFinished(() => browser.close(), 60_000);
  return browser.newPage();
}
