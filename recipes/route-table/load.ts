import { readFileSync } from 'node:fs';
import { type Route, table } from './schema.ts';

/** JSON starts with an ASCII character, so UTF-16 shows by its mark or by a zero byte. The decoder drops a mark. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const encoding =
    first === 0xff || second === 0 ? 'utf-16le' : first === 0xfe || first === 0 ? 'utf-16be' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Error('it is neither UTF-8 nor UTF-16. Save it as UTF-8.');
  }
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const { message } = error as Error;
    const position = /position (\d+)/.exec(message)?.[1];
    const line = position && ` on line ${text.slice(0, Number(position)).split('\n').length}`;
    throw new Error(`mend the JSON${line ?? ''}: ${message}`);
  }
}

function placeOf(path: PropertyKey[], json: unknown): string {
  const [, at, ...field] = path;
  if (typeof at !== 'number') return path.length > 0 ? `field "${String(path[0])}"` : 'at the top';
  const name = (json as { routes: ({ name?: unknown } | null)[] }).routes[at]?.name;
  const route = `route ${at + 1}${typeof name === 'string' ? ` (${JSON.stringify(name)})` : ''}`;
  const steps = field.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  return field.length > 0 ? `${route}, field "${steps.join('').slice(1)}"` : route;
}

/** Throws with one line for each mistake: where it is, and how to mend it. */
export function loadRoutes(file: string): Route[] {
  try {
    const json = parse(decode(readFileSync(file)));
    const { data, error } = table.safeParse(json);
    if (data) return data.routes;
    throw new Error(
      error.issues.map(({ path, message }) => `${placeOf(path, json)}: ${message}.`).join(`\n${file}: `),
    );
  } catch (error) {
    throw new Error(`${file}: ${(error as Error).message}`);
  }
}
