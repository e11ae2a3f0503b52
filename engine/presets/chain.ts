// Makes one limiter of several filters or valves, which a request passes in turn until one refuses it.
import type { LimiterOptions, RuleOptions } from '../options/types.js';
import { atLine, failAt } from './readers/source.js';
import type { Filter } from './readers/web-xml.js';

/** One filter or valve, as the options that it would have alone. */
export interface Link {
  readonly line: number;
  readonly options: LimiterOptions;
}

const LONGEST_NAME = 60;

/** A limiter has these settings once, so all the links that use one must agree on it. */
function shared<Key extends keyof LimiterOptions>(links: Link[], key: Key, parameters: string): LimiterOptions[Key] {
  const form = ({ options }: Link): string =>
    Array.isArray(options[key]) ? String(options[key]) : JSON.stringify(options[key]);
  const [first] = links;
  const other = first && links.find((link) => form(link) !== form(first));
  if (other)
    failAt(
      other.line,
      `the ${parameters} here differ from those on line ${first.line}, which one limiter cannot do; make them equal, or use two limiters`,
    );
  return first?.options[key];
}

function rulesOf({ options }: Link): RuleOptions[] {
  const { rules = [{}], allow, deny, queue, mark, http, ipv6Prefix, ...own } = options;
  return rules.map((rule) => ({ ...own, ...rule }));
}

/** Names that several rules have get a number. */
export function withDistinctNames(rules: RuleOptions[]): RuleOptions[] {
  const taken = new Set<string>();
  return rules.map((rule) => {
    const wanted = rule.name ?? 'rule';
    let name = wanted;
    for (let number = 2; taken.has(name); number++) name = `${wanted.slice(0, LONGEST_NAME)}-${number}`;
    taken.add(name);
    return { ...rule, name };
  });
}

export function chain(links: Link[]): LimiterOptions {
  if (links.length === 1) return (links[0] as Link).options;
  const limiting = links.filter((link) => rulesOf(link).length > 0);
  const active = links.filter((link) => limiting.includes(link) || link.options.deny?.length);
  const watching = active.filter(({ options }) => options.enforce === false);
  const watchedList = watching.find(({ options }) => options.deny?.length);
  if (watchedList && watching.length < active.length)
    failAt(
      watchedList.line,
      'alwaysForbiddenIPs cannot be only simulated or marked beside a valve that blocks; use two limiters',
    );
  const queue = shared(
    limiting.filter(({ options }) => options.wait),
    'queue',
    'delay and throttle parameters',
  );
  const mark = shared(watching, 'mark', 'marks');
  const responses = limiting.map(({ options }) => options.http ?? {});
  const { maxRunTime, ...first } = responses[0] ?? {};
  const longestRun = Math.max(0, ...responses.map((http) => Number(http.maxRunTime ?? Infinity)));
  return {
    rules: withDistinctNames(limiting.flatMap(rulesOf)),
    order: 'listed',
    allow: shared(limiting, 'allow', 'allowed addresses') ?? [],
    deny: active.flatMap(({ options }) => options.deny ?? []),
    ipv6Prefix: 128,
    ...(watchedList && { enforce: false }),
    ...(queue && { queue }),
    ...(mark && { mark }),
    http: {
      ...first,
      headers: responses.some(({ headers }) => headers),
      ...(responses.some(({ dosFilterHeader }) => dosFilterHeader) && { dosFilterHeader: true }),
      ...(longestRun > 0 && longestRun < Infinity && { maxRunTime: longestRun }),
    },
  };
}

/** Among several filters, each rule is named after its filter, unless its parameters name it. */
export function chainFilters(filters: Filter[], read: (parameters: object) => LimiterOptions): LimiterOptions {
  return chain(
    filters.map(({ line, name, parameters, paths }) => {
      const options = atLine(line, () => read(parameters));
      if (options.rules) return { line, options };
      const isRenamed = filters.length > 1 && !('policyName' in parameters) && /^[ -~]{1,64}$/.test(name);
      return { line, options: { ...options, ...(paths && { paths }), ...(isRenamed && { name }) } };
    }),
  );
}
