import { register } from 'node:module';

// Preloaded in a child process, this makes 'http-proxy-middleware' resolve to version 3.
const hook = `export const resolve = (name, context, next) =>
  next(name === 'http-proxy-middleware' ? 'hpm3' : name, context);`;
register(`data:text/javascript,${encodeURIComponent(hook)}`);
