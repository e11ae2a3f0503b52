// What a log can and cannot say about a set of options.
import type { LimiterOptions, RuleOptions } from '../../../../engine/index.js';
import type { RuleSettings, Settings } from '../../../../engine/ports.js';

export interface Unjudged {
  rule: string;
  why: string;
}

const NO_PATH = [/(?!)/];

function whyNot(settings: RuleSettings): string | undefined {
  if (settings.shape.kind === 'concurrency') return 'a log does not show which requests ran at the same time';
  if (settings.busy !== undefined) return "a log does not show the server's load";
  if (settings.by === 'key') return "a log does not show the request's key";
  return settings.by === 'connection' ? "a log does not show the request's connection" : undefined;
}

export function unjudgedIn({ rules, tiers, shedCapacity }: Settings): Unjudged[] {
  const ofRules = rules.flatMap((rule) => {
    const why = whyNot(rule);
    return why ? [{ rule: rule.name, why }] : [];
  });
  const ofTiers = tiers.flatMap(({ name, weights }) => {
    const unseen = [...weights.keys()].filter((event) => !/^(\d{3}$|rule:|block:|ban:)/.test(event));
    return unseen.length > 0 ? [{ rule: name, why: `a log does not show the events ${unseen.join(', ')}` }] : [];
  });
  const ofShedding = { rule: 'shed', why: "a log does not show the server's capacity, so give --capacity" };
  return [...ofRules, ...ofTiers, ...(shedCapacity === Infinity ? [ofShedding] : [])];
}

/** What no request in the logs had. */
export interface Gaps {
  wholeSeconds: boolean;
  noPaths: boolean;
  noMethods: boolean;
  noStatuses: boolean;
}

/** Where the verdicts on rules that were judged mean something other than they seem. */
export function caveatsOf({ rules, tiers }: Settings, gaps: Gaps): string[] {
  const { wholeSeconds, noPaths, noMethods, noStatuses } = gaps;
  const ofRules = rules.flatMap((rule) => {
    const { name, wait, refundsOn, shape } = rule;
    if (whyNot(rule)) return [];
    const needsFinerTimes = shape.window % 1000 !== 0 || (shape.window < 10_000 && shape.kind !== 'slots');
    const needsPaths = rule.paths || rule.except || rule.costs.length > 0 || rule.by.includes('path');
    return [
      noPaths && needsPaths && `Rule '${name}' depends on paths, but no path was found in the log. Give --path-field.`,
      noMethods &&
        rule.methods &&
        `Rule '${name}' applies to every method here, because no method was found in the log. Give --method-field.`,
      wait && `Rule '${name}' lets excess requests wait. They count as refused here, though many would be served late.`,
      refundsOn &&
        `Rule '${name}' gets each refund at once here, and refunds that the application makes by calling refund() are missing.`,
      wholeSeconds && needsFinerTimes && `The log has whole seconds, which is coarse for rule '${name}'.`,
    ].filter((caveat) => typeof caveat === 'string');
  });
  const needsStatuses = tiers.length > 0 || rules.some(({ refundsOn }) => refundsOn);
  const ofTiers = tiers
    .filter(({ paths, except }) => noPaths && (paths || except))
    .map(({ name }) => `Ban tier '${name}' depends on paths, but no path was found in the log. Give --path-field.`);
  const ofStatuses =
    'No status was found in the log, so no status counts toward a ban or a refund. Give --status-field.';
  return [...ofRules, ...ofTiers, ...(noStatuses && needsStatuses ? [ofStatuses] : [])];
}

/** Enforces what a log can judge, dry runs included. Other rules stay, for bans to name, but match nothing. */
export function judgeable(options: LimiterOptions): LimiterOptions {
  const restrict = <Options extends RuleOptions>(rule: Options): Options => {
    const isBlind =
      rule.busy !== undefined ||
      rule.by === 'key' ||
      rule.by === 'connection' ||
      (rule.concurrency !== undefined && rule.limit === undefined);
    return { ...rule, enforce: true, ...(isBlind ? { paths: NO_PATH } : { concurrency: undefined }) };
  };
  return { ...restrict(options), rules: options.rules?.map(restrict), ...(options.shed === true && { shed: false }) };
}
