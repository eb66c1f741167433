import { z } from 'zod';

/** An object that names its known fields when it meets another. */
function fields<T extends z.ZodRawShape>(shape: T): z.ZodObject<T, z.core.$strict> {
  const known = Object.keys(shape).join(', ');
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? `remove "${issue.keys.join('", "')}", or use one of: ${known}`
        : `write an object with these fields: ${known}`,
  });
}

const text = (pattern: RegExp, fix: string): z.ZodString => z.string(fix).regex(pattern, fix);
const list = <T extends z.ZodType>(item: T): z.ZodArray<T> =>
  z.array(item, 'write a list, in [ ]').min(1, 'list at least one, or remove the field');

const count = z.int32('write a whole number, with no quotes').min(1, 'write 1 or more');
const flag = z.boolean('write true or false, with no quotes');
const url = z
  .url({ protocol: /^https?$/, error: 'write a URL, such as "http://127.0.0.1:4000"' })
  .refine(
    (value) => !/^[^/]*\/\/[^/]*@/.test(value),
    'move the password to an environment variable, with "headersFromEnv"',
  );
// Plain ASCII with no trailing slash, so that gateway.ts and the plugins cannot read a pattern differently.
const pattern = text(
  /^\/$|^(?=\/)(\/(\*|:\w+|[\w~-][\w~.-]*))*(\/\*\*)?$/,
  'write a pattern, such as "/users/:id" or "/users/**", with no slash at the end',
);
const prefix = text(/^\/$|^(\/[\w~-][\w~.-]*)+$/, 'write a path, such as "/v1", with no slash at the end');
const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'] as const;
const variable = text(/^\w+$/, 'write the name of an environment variable').refine(
  (name) => process.env[name],
  {
    error: 'set the environment variable that this names',
  },
);

const route = fields({
  name: text(/^[\w-]{1,64}$/, 'give the route a name of letters, digits and dashes'),
  paths: list(pattern),
  /** GET covers HEAD. Default: all. */
  methods: list(z.enum(METHODS, `write one of: ${METHODS.join(', ')}`)).optional(),
  target: url.optional(),
  /** Balanced in turn, with one retry on another node. */
  targets: list(url).optional(),
  /** Replaces a prefix of the path. */
  rewrite: fields({ from: prefix, to: prefix }).optional(),
  /** The caller needs all of these scopes, and one of these roles. */
  scopes: list(text(/^[!#-[\]-~]+$/, 'write one scope, with no space')).optional(),
  roles: list(text(/./, 'write a role')).optional(),
  /** Needs no token. */
  public: flag.optional(),
  /** Answers 404 to everyone. */
  internal: flag.optional(),
  /** To the response's headers. Default: 15,000. */
  timeoutMs: count.optional(),
  /** For each caller, over every request that matches this route's paths and methods. */
  limit: fields({ requests: count, windowMs: count.optional() }).optional(),
  /** Caches as the upstream's headers allow, and for `defaultTtlMs` where they say nothing. */
  cache: z
    .union([flag, fields({ defaultTtlMs: count })], 'write true, or { "defaultTtlMs": 30000 }')
    .optional(),
  /** Headers for the upstream, each with the name of the environment variable that holds its value. */
  headersFromEnv: z
    .record(text(/^[\w-]+$/, 'write a header name'), variable, 'write { "header": "VARIABLE" }')
    .optional(),
}).superRefine(({ paths, target, targets, rewrite, scopes, roles, internal, public: isPublic }, context) => {
  const problem = (field: string, message: string): void =>
    context.addIssue({ code: 'custom', path: [field], message });
  if (!internal && !target === !targets) problem('target', 'give either "target" or "targets"');
  if (targets && new Set(targets).size < targets.length) problem('targets', 'list each URL once');
  if (isPublic && (scopes || roles || internal))
    problem('public', 'remove it, or "scopes", "roles" and "internal"');
  if (rewrite && paths.some((path) => !`${path}/`.startsWith(`${rewrite.from}/`.replace('//', '/')))) {
    problem('rewrite', 'make "from" a prefix of each of the paths');
  }
});

export type Route = z.infer<typeof route>;

/** The first route whose path and method match takes the request. */
export const table = fields({
  routes: list(route).superRefine((routes, context) => {
    for (const [at, { name }] of routes.entries()) {
      if (routes.findIndex((other) => other.name === name) === at) continue;
      context.addIssue({ code: 'custom', path: [at, 'name'], message: 'give each route its own name' });
    }
  }),
});
