import { register } from 'node:module';

// Preloaded in a child process as `alias-hook.mjs?express=express4`, this makes one package resolve to another.
const aliases = JSON.stringify([...new URL(import.meta.url).searchParams]);
const hook = `const aliases = new Map(${aliases});
export const resolve = (name, context, next) => next(aliases.get(name) ?? name, context);`;
register(`data:text/javascript,${encodeURIComponent(hook)}`);
