import type { IncomingMessage } from 'node:http';
import {
  andThen,
  type MaybePromise,
  type Principal,
  type Refusal,
  type RuleMatch,
} from '../../src/api/index.js';
import { forbidden, type ScopeRule } from './rules.js';

const CONDITION_FAILED = forbidden('This caller may not do that.').because({ needed: 'true from "when"' });

/** Removes trailing dots and spaces. The look-behind keeps the time linear on a long run of dots. */
const trim = (value: string): string => value.replace(/(?<![.\s])[.\s]+$/, '');

/**
 * Windows drops dots and spaces from the end of a file's name, so `when` is also called with each value trimmed.
 * That would lock out the owner of an id such as `J. Smith Jr.`, so a value that appears in the caller's own
 * credential is put back untrimmed.
 */
function restoreOwnValues(
  params: Record<string, string>,
  sent: Record<string, string>,
  { id, roles, scopes, claims }: Principal,
): void {
  const own = [id, roles, scopes, Object.values(claims)].flat(2);
  for (const [name, value] of Object.entries(sent)) {
    if (params[name] === trim(value) && own.includes(value)) params[name] = value;
  }
}

/** Asks each `when` once for each distinct set of parameters that the path's readings give. */
export function askConditions<TReq extends IncomingMessage>(
  matches: readonly RuleMatch<ScopeRule<TReq>>[],
  principal: Principal,
  req: TReq,
  onRefusal: (match: RuleMatch<ScopeRule<TReq>>) => void,
): MaybePromise<Refusal | undefined> {
  if (!matches.some(({ route }) => route.when)) return undefined;
  const asked = new Set<string>();
  let verdict: MaybePromise<Refusal | undefined>;
  for (const match of matches) {
    const { route } = match;
    const { when } = route;
    if (!when) continue;
    const { params, untrimmedParams } = match;
    if (untrimmedParams) restoreOwnValues(params, untrimmedParams, principal);
    const question = JSON.stringify([matches.findIndex((other) => other.route === route), params]);
    if (asked.has(question)) continue;
    asked.add(question);
    verdict = andThen(
      verdict,
      (refusal) =>
        refusal ??
        andThen(when(principal, req, params), (ok) => {
          if (ok === true) return undefined;
          onRefusal(match);
          return CONDITION_FAILED.because({ rule: route.path });
        }),
    );
  }
  return verdict;
}
