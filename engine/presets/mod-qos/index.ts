// Sorts the directives of an Apache configuration by what they are about, and puts the options together.
import type { BodyLimitOptions, ConnectionOptions } from '../../guard/types.js';
import { reject } from '../../options/checks.js';
import type { LimiterOptions } from '../../options/types.js';
import { withDistinctNames } from '../chain.js';
import { type Directive, readDirectives } from '../readers/apache.js';
import { checkCount, checkWrittenOut } from '../readers/source.js';
import { checkArgumentCount, fail, isOn } from './arguments.js';
import { ConnectionDirectives, defined, type ModQosServerOptions } from './connections.js';
import { BLOCK_VARIABLE, type Counter, isFedByRequests, readCounter, ruleOf, tierOf } from './counters.js';
import { bodyBytes, bodyLimitBy, bodyLimitIn, concurrencyRules } from './locations.js';
import { type Assignment, assignmentsOf, sameName } from './variables.js';

export interface ModQosOptions {
  /** For `createLimiter`. */
  limiter: LimiterOptions;
  /** For `guard`. */
  guard: ConnectionOptions;
  /** For `http.createServer` or `https.createServer`. */
  server: ModQosServerOptions;
}

/** The directives that a server has once, with the least and the most arguments of each. */
const SINGLES = new Map<string, number[]>(
  Object.entries({
    maxrequestworkers: [1, 1],
    timeout: [1, 1],
    keepalive: [1, 1],
    keepalivetimeout: [1, 1],
    maxkeepaliverequests: [1, 1],
    limitrequestline: [1, 1],
    limitrequestfields: [1, 1],
    limitrequestfieldsize: [1, 1],
    limitrequestbody: [1, 1],
    qs_limitrequestbody: [1, 1],
    qs_srvmaxconn: [1, 1],
    qs_srvmaxconnclose: [1, 1],
    qs_srvmaxconnperip: [1, 2],
    qs_srvmaxconnperipignorevip: [1, 1],
    qs_srvmindatarate: [1, 3],
    qs_srvmindatarateignorevip: [1, 1],
    qs_srvsamplerate: [1, 1],
    qs_clientprefer: [0, 1],
    qs_clientcontenttypes: [5, 5],
    qs_clienttolerance: [1, 1],
    qs_cliententries: [1, 1],
    qs_clientgeocountrydb: [1, 1],
    qs_clientgeocountrypriv: [2, 3],
    qs_vipipheadername: [1, 2],
    qs_vipipuser: [0, 0],
    qs_errorresponsecode: [1, 1],
    qs_logonly: [1, 1],
  }),
);
const COUNTER = /^qs_clientevent(limit|block)count$/i;
const CONCURRENCY = /^qs_locrequestlimit(match)?$/i;
const BODY_LIMIT = /^(qs_)?limitrequestbody$/i;
const SETTER = /^qs_setenv(if|ifstatus|status)$/i;
const MOST_CLIENTS = 10_000_000;

const keyOf = ({ name }: Directive): string => name.toLowerCase().replace(/^maxclients$/, 'maxrequestworkers');

const isInVirtualHost = ({ section }: Directive): boolean =>
  section !== undefined && (sameName(section.name, 'VirtualHost') || isInVirtualHost(section));

/** A body limit for some requests, and whether it is Apache's own or that of mod_qos. */
interface BodyLimit {
  readonly key: string;
  readonly options: BodyLimitOptions;
}

/** The directives and assignments that are about limits, by kind. */
class Sorted {
  readonly singles = new Map<string, Directive>();
  readonly counters: Counter[];
  readonly concurrency: Directive[] = [];
  readonly bodyLimitsByLocation: BodyLimit[] = [];
  readonly bodyLimitsByVariable: BodyLimit[] = [];
  private virtualHost: Directive | undefined = undefined;

  constructor(written: Directive[]) {
    // A virtual host overrides the main server, wherever it stands in the file.
    const directives = [...written.filter((one) => !isInVirtualHost(one)), ...written.filter(isInVirtualHost)];
    const counters = directives.filter(({ name }) => COUNTER.test(name)).map(readCounter);
    const latest = new Map(counters.map((counter) => [counter.variable.toLowerCase(), counter]));
    this.counters = [...latest.values()];
    const matters = ({ variable }: Assignment): boolean =>
      /^qs_/i.test(variable) || latest.has(variable.toLowerCase().replace(/_(clear|decrement)$/, ''));
    const related = directives.filter(
      (directive) =>
        /^(qs_|requestreadtimeout$)/i.test(directive.name) ||
        SINGLES.has(keyOf(directive)) ||
        assignmentsOf(directive).some(matters),
    );
    for (const directive of checkCount(related, 'directive of mod_qos, and no limit of Apache')) {
      for (const argument of directive.args) checkWrittenOut(argument, directive.line);
      const assignments = assignmentsOf(directive);
      this.add(directive, assignments.length > 0);
      for (const assignment of SETTER.test(directive.name) ? assignments : assignments.filter(matters))
        this.assign(assignment);
    }
  }

  /** The `<Location>` around a directive, if there is one. Other sections must not narrow where it applies. */
  private locationOf(directive: Directive): Directive | undefined {
    let location: Directive | undefined;
    for (let { section } = directive; section; section = section.section) {
      const name = section.name.toLowerCase();
      if (name === 'virtualhost') this.virtualHost ??= section;
      if (/^location(match)?$/.test(name) && BODY_LIMIT.test(directive.name)) location = section;
      else if (section !== this.virtualHost && !(name === 'ifmodule' && !section.args[0]?.startsWith('!')))
        fail(
          directive,
          `has no equivalent inside the <${section.name}> of line ${section.line}; move it out, or pass that part alone`,
        );
    }
    return location;
  }

  private add(directive: Directive, setsVariables: boolean): void {
    const key = keyOf(directive);
    const location = this.locationOf(directive);
    const [least, most] = SINGLES.get(key) ?? [];
    if (location) this.bodyLimitsByLocation.push({ key, options: bodyLimitIn(location, directive) });
    else if (least !== undefined && most !== undefined) {
      checkArgumentCount(directive, least, most);
      const earlier = this.singles.get(key);
      // A stock configuration sets it once for each MPM, of which only one is loaded.
      if (
        earlier?.section &&
        directive.section &&
        earlier.section !== directive.section &&
        isInVirtualHost(earlier) === isInVirtualHost(directive) &&
        String(earlier.args) !== String(directive.args)
      )
        fail(directive, `is also set in another section, on line ${earlier.line}; keep the one that applies`);
      this.singles.set(key, directive);
    } else if (CONCURRENCY.test(key)) this.concurrency.push(directive);
    else if (SETTER.test(key)) checkArgumentCount(directive, 2, 2);
    else if (key === 'requestreadtimeout') fail(directive, 'has no equivalent; use TimeOut and QS_SrvMinDataRate');
    else if (!setsVariables && !COUNTER.test(key))
      fail(directive, 'has no equivalent; remove it, or check its spelling');
  }

  private assign(assignment: Assignment): void {
    const { directive, variable } = assignment;
    const counter = this.counters.find((other) => sameName(other.variable, variable));
    if (counter) counter.assignments.push(assignment);
    else if (sameName(variable, 'QS_LimitRequestBody'))
      this.bodyLimitsByVariable.push({ key: 'qs_limitrequestbody', options: bodyLimitBy(assignment) });
    else if (/_(clear|decrement)$/i.test(variable))
      fail(directive, `sets ${variable}, which has no equivalent; call limiter.reset or limiter.refund`);
    else {
      const counting = sameName(variable, BLOCK_VARIABLE) ? 'QS_ClientEventBlockCount' : 'QS_ClientEventLimitCount';
      fail(
        directive,
        `sets ${variable}, which nothing here counts and has no other equivalent; remove it, or add a ${counting}`,
      );
    }
  }
}

function bodyLimitsOf({ singles, bodyLimitsByLocation, bodyLimitsByVariable }: Sorted): BodyLimitOptions[] {
  // In Apache the last match wins, and a variable wins over a location. In the guard the first match does.
  const limits = [...bodyLimitsByLocation, ...bodyLimitsByVariable].reverse();
  // Apache and mod_qos each check their own limit, so raising one for some requests leaves the other in force.
  const unchanged = [...singles].filter(([key]) => BODY_LIMIT.test(key) && !limits.some((limit) => limit.key === key));
  const caps = unchanged.map(([, directive]) => bodyBytes(directive, directive.args[0]));
  return limits.map(({ options }) => ({ ...options, maxBytes: Math.min(options.maxBytes, ...caps) }));
}

function limiterOptions({ counters, concurrency }: Sorted, connections: ConnectionDirectives): LimiterOptions {
  const status = connections.number('qs_errorresponsecode', 400, 599);
  const byRequests = counters.filter(isFedByRequests);
  const misplaced = byRequests.find(({ variable }) => sameName(variable, BLOCK_VARIABLE));
  for (const { directive } of misplaced?.assignments.filter(({ directive }) => !SETTER.test(directive.name)) ?? [])
    fail(
      directive,
      `has no equivalent for ${BLOCK_VARIABLE}; call limiter.report(ip, '${BLOCK_VARIABLE}') on that route`,
    );
  const rules = withDistinctNames([
    ...byRequests.map((counter) => ruleOf(counter, connections.maxConnections)),
    ...concurrencyRules(concurrency),
  ]);
  const refusals = new Map(status ? [[status, rules.map(({ name }) => `rule:${name}`)]] : []);
  const tiers = counters
    .filter((counter) => !isFedByRequests(counter))
    .map((counter) => tierOf(counter, counters, refusals));
  const withStatus = <T>(options: T): T => (status ? { ...options, status } : options);
  return {
    rules: rules.map(withStatus),
    ...(tiers.length > 0 && { bans: tiers.map(withStatus) }),
    ipv6Prefix: 128,
    http: { headers: false },
  };
}

/**
 * Options that behave like an Apache configuration with mod_qos. A limit that has no equivalent throws an error that
 * names its line. Directives that are not about limits are ignored.
 *
 * @example
 * ```ts
 * const options = modQos('MaxRequestWorkers 400\nQS_SrvMaxConnPerIP 20');
 * const server = http.createServer(options.server, app);
 * guard(server, createLimiter(options.limiter), options.guard);
 * ```
 */
export function modQos(configuration: string): ModQosOptions {
  if (typeof configuration !== 'string')
    reject('the configuration', configuration, "pass a string, such as readFileSync(path, 'utf8')");
  const sorted = new Sorted(readDirectives(configuration));
  const connections = new ConnectionDirectives(sorted.singles);
  const logOnly = sorted.singles.get('qs_logonly');
  const common = defined<{ maxClients?: number; enforce?: boolean }>({
    maxClients: connections.number('qs_cliententries', 1, MOST_CLIENTS),
    enforce: logOnly && !isOn(logOnly),
  });
  const bodyLimits = bodyLimitsOf(sorted);
  const guard = { ...connections.guardOptions(), ...(bodyLimits.length > 0 && { bodyLimits }), ...common };
  return {
    limiter: { ...limiterOptions(sorted, connections), ...common },
    guard,
    server: connections.serverOptions(guard),
  };
}
