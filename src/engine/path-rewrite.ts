import type { IncomingMessage } from 'node:http';
import { isRecord } from '../options.js';
import { originForm } from '../paths/readings.js';
import { Slot } from '../slot.js';
import type { PathRewriter, ProxyOptions } from './types.js';

const urlsBeforeRewrite = new Slot<IncomingMessage, string>('urlBeforeRewrite');

/** As in HPM, only the first rule that matches applies. */
function fromTable(table: Record<string, string>): PathRewriter {
  const rules = Object.entries(table).map(([source, to]) => ({ from: new RegExp(source), to }));
  return (url) => {
    const rule = rules.find(({ from }) => from.test(url));
    return rule ? url.replace(rule.from, rule.to) : url;
  };
}

/**
 * HPM overwrites `req.url` before a plugin sees the request, but builds its rewriter after plugins attach.
 * This slips in a rewriter that takes note first, and returns the way to read that note.
 */
export function watchPathRewrite(options: ProxyOptions): (req: IncomingMessage) => string {
  const { pathRewrite } = options;
  if (typeof pathRewrite !== 'function' && !isRecord(pathRewrite)) return (req) => req.url ?? '/';

  const rewrite = typeof pathRewrite === 'function' ? pathRewrite : fromTable(pathRewrite);
  options.pathRewrite = (url, req, ...rest) => {
    // In absolute form, a URL would slip past a rule that starts with "^/".
    const rewritten = rewrite(options.toProxy ? url : originForm(url), req, ...rest);
    urlsBeforeRewrite.set(req, url);
    return rewritten;
  };
  return (req) => urlsBeforeRewrite.get(req) ?? req.url ?? '/';
}
