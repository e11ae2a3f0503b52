// The event counters per client. One that requests feed becomes a rule, and one that outcomes feed a ban tier.
import { label, show } from '../../options/checks.js';
import type { BanOptions, BanTrigger, RuleOptions } from '../../options/types.js';
import type { Directive } from '../readers/apache.js';
import { atLine } from '../readers/source.js';
import { checkArgumentCount, expression, fail, MOST_SECONDS, wholeNumber } from './arguments.js';
import { type Assignment, ignoresCase, sameName, testsAttribute } from './variables.js';

export interface Counter {
  readonly directive: Directive;
  readonly variable: string;
  readonly limit: number;
  readonly window: number;
  readonly assignments: Assignment[];
}

export const BLOCK_VARIABLE = 'QS_Block';
const DEFAULT_SECONDS = '600';
/** How far a condition on the connections is tried. */
const MOST_CONNECTIONS_TRIED = 20_000;
const CONNECTION_EVENTS = new Map(
  Object.entries({
    qs_srvmindatarate: 'connection:slow',
    qs_srvmaxconnperip: 'connection:too-many',
    nullconnection: 'connection:empty',
    brokenconnection: 'connection:broken',
  }),
);

export function readCounter(directive: Directive): Counter {
  const isBlock = sameName(directive.name, 'QS_ClientEventBlockCount');
  checkArgumentCount(directive, 1, isBlock ? 2 : 3);
  const [limit, seconds = DEFAULT_SECONDS, variable = isBlock ? BLOCK_VARIABLE : 'QS_Limit'] = directive.args;
  return {
    directive,
    variable: atLine(directive.line, () => label(variable, `the variable of ${directive.name}`)),
    limit: wholeNumber(directive, limit, 1),
    window: wholeNumber(directive, seconds, 1, MOST_SECONDS) * 1000,
    assignments: [],
  };
}

/** Any value that is no positive number weighs 1. */
function weightOf({ directive, value }: Assignment): number {
  if (value === undefined) return 0;
  if (value.includes('$')) fail(directive, `sets the weight ${show(value)}, which has no equivalent; use a number`);
  return /^[1-9]\d*$/.test(value) ? wholeNumber(directive, value, 1) : 1;
}

/** The variable and the expression of `QS_SetEnvIf variable=expression …`. */
function conditionOf({ name, args }: Directive): [variable: string, pattern: string] | undefined {
  const [, variable, pattern = ''] = /^(\w+)=(.*)$/.exec(args[0] ?? '') ?? [];
  return sameName(name, 'QS_SetEnvIf') && args.length === 2 && variable ? [variable, pattern] : undefined;
}

const isOnPath = ({ directive }: Assignment): boolean => testsAttribute(directive, 'Request_URI');
export const isFedByRequests = ({ assignments }: Counter): boolean => assignments.some(isOnPath);

/** From how many connections on a `QS_AllConn` condition stops unsetting the variable. */
function busyOf(directive: Directive, pattern: string, maxConnections: number | undefined): number {
  const unsets = expression(directive, pattern, false);
  const most = Math.min(maxConnections ?? MOST_CONNECTIONS_TRIED, MOST_CONNECTIONS_TRIED);
  // The request's own connection is among them, so there is always one.
  let busy = 1;
  while (busy <= MOST_CONNECTIONS_TRIED && unsets.test(String(busy))) busy++;
  for (let connections = busy; connections <= most; connections++) {
    if (unsets.test(String(connections)))
      fail(
        directive,
        `matches ${connections} connections but not ${busy}, which has no equivalent; match all numbers below one threshold`,
      );
  }
  if (busy > MOST_CONNECTIONS_TRIED)
    fail(
      directive,
      `matches every number of connections up to ${MOST_CONNECTIONS_TRIED}, so nothing would be counted; narrow it`,
    );
  return busy;
}

export function ruleOf(counter: Counter, maxConnections: number | undefined): RuleOptions {
  let busy = 0;
  const weights: { paths: [RegExp]; cost: number }[] = [];
  for (const assignment of counter.assignments) {
    const { directive } = assignment;
    const [variable = '', pattern = ''] = conditionOf(directive) ?? [];
    const cost = weightOf(assignment);
    // Node's routers ignore case, so a path that counts must count in any case.
    if (isOnPath(assignment))
      weights.push({
        paths: [expression(directive, directive.args[1] as string, cost > 0 || ignoresCase(directive))],
        cost,
      });
    else if (sameName(variable, 'QS_AllConn') && cost === 0)
      busy = Math.max(busy, busyOf(directive, pattern, maxConnections));
    else
      fail(
        directive,
        `has no equivalent for ${counter.variable}; set it by Request_URI, and unset it by Request_URI or QS_AllConn`,
      );
  }
  // The last directive that matches wins, so what is unset after the last setter is not counted at all.
  const counted = weights.slice(0, weights.findLastIndex(({ cost }) => cost > 0) + 1);
  if (counted.length === 0)
    fail(counter.directive, `counts ${counter.variable}, which is only ever unset; set it for some paths`);
  const paths = counted.filter(({ cost }) => cost > 0).flatMap((weight) => weight.paths);
  const except = weights.slice(counted.length).flatMap((weight) => weight.paths);
  return {
    name: counter.variable,
    algorithm: 'first-hit',
    limit: counter.limit,
    window: counter.window,
    // mod_qos updates every counter, whichever of them refuses.
    counts: 'all',
    ...(!paths.some(({ source }) => /^(\^?\\\/|\^|\.|\(\?:\))$/.test(source)) && { paths }),
    ...(except.length > 0 && { except }),
    ...(counted.some(({ cost }) => cost !== 1) && { costs: counted.reverse() }),
    ...(busy > 1 && { busy, status: 429 }),
  };
}

/** What an assignment is set off by. `refusals` are the triggers for the status that `QS_ErrorResponseCode` names. */
function triggersOf(
  directive: Directive,
  own: Counter,
  counters: Counter[],
  refusals: Map<number, string[]>,
): BanTrigger[] {
  if (/^qs_setenv(if)?status$/i.test(directive.name)) {
    const [written = ''] = directive.args;
    const event = CONNECTION_EVENTS.get(written.toLowerCase());
    if (event) return [event];
    const status = wholeNumber(directive, written, 100, 599);
    // Apache answers 400 to too many or too large headers, where Node and the guard answer 431.
    return [status, ...(status === 400 ? [431] : []), ...(refusals.get(status) ?? [])];
  }
  const [variable = '', pattern] = conditionOf(directive) ?? [];
  const source = counters.find((counter) => counter !== own && sameName(`${counter.variable}_Counter`, variable));
  if (!source)
    return fail(
      directive,
      `has no equivalent for ${own.variable}; set it by a status or by another counter, or call limiter.report(ip, '${own.variable}')`,
    );
  if (pattern?.replace(/^\^|\$$/g, '') !== String(source.limit))
    fail(directive, `has an equivalent only where a counter reaches its limit; write ${variable}=${source.limit}`);
  // A counter reaches its limit once per window, however many requests are then refused.
  return [`${isFedByRequests(source) ? 'block' : 'ban'}:${source.variable}`];
}

export function tierOf(counter: Counter, counters: Counter[], refusals: Map<number, string[]>): BanOptions {
  const on = counter.assignments.flatMap((assignment) => {
    const { directive } = assignment;
    const weight =
      weightOf(assignment) || fail(directive, `unsets ${counter.variable}, which has no equivalent; remove it`);
    return triggersOf(directive, counter, counters, refusals).map((event) => (weight > 1 ? { event, weight } : event));
  });
  // The application sets the variable by reporting its name.
  return {
    name: counter.variable,
    on: [...on, counter.variable],
    after: counter.limit,
    within: counter.window,
    for: counter.window,
  };
}
