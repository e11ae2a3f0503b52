// What every HTTP binding does with a request, whatever the host.
import type { Decision, HeaderStyle, RequestDetails } from '../../engine/index.js';
import {
  type Fields,
  type HttpPort,
  portsOf,
  type ResponseSettings,
  readResponseSettings,
  type Settings,
} from '../../engine/ports.js';
import { type Follow, RequestContext, rulesOf } from './context.js';
import { limitHeaders } from './headers.js';
import { type LoadSignals, loadSignalsOf } from './load-signals.js';
import { readOptions, ruleNames, warnOfKeys } from './options.js';
import { Proxies } from './proxies.js';
import { ProxyWarnings } from './proxy-warnings.js';
import { type PlainResponse, plainResponse } from './responses.js';
import type { Decider, HttpOptions, RequestInfo, Visit } from './types.js';

const DEFAULT_STYLES: readonly HeaderStyle[] = ['draft-8'];

/** The final decision; or the response to a request that cannot be judged; or undefined for a skipped request. */
export type Outcome = Decision | PlainResponse | undefined;

export const isDecision = (outcome: Decision | PlainResponse): outcome is Decision =>
  (outcome as Decision).allowed !== undefined;

const isPromise = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';

/** Goes on at once unless `value` is a promise, so that the usual request never waits for a turn of the queue. */
function andThen<T, R>(value: T | PromiseLike<T>, next: (value: T) => R | Promise<R>): R | Promise<R> {
  return isPromise(value) ? Promise.resolve(value as PromiseLike<T>).then(next) : next(value as T);
}

/** What a limiter with these settings has to learn about each request. */
interface Needs {
  readonly settings: Settings;
  readonly port: boolean;
  readonly status: boolean;
  /** Bans or refunds depend on the status, which counts only while the client is there. */
  readonly countsStatus: boolean;
  readonly end: boolean;
  /** When the handler finishes, if its client has left by then. */
  readonly handler: boolean;
  readonly signals: LoadSignals | undefined;
}

function needsOf(port: HttpPort): Needs {
  const { settings } = port;
  const signals = loadSignalsOf(port);
  const { rules, tiers } = settings;
  const countsStatus = tiers.length > 0 || rules.some(({ refundsOn }) => refundsOn);
  return {
    settings,
    port: rules.some(({ by }) => by === 'connection'),
    status: signals !== undefined || countsStatus,
    countsStatus,
    end: rules.some(({ shape, wait, busy }) => shape.kind === 'concurrency' || wait || busy),
    handler: signals !== undefined || rules.some(({ hold }) => hold !== undefined),
    signals,
  };
}

export class HttpLimiter<Subject> {
  /** For the binding to read its own options from. */
  readonly options: Fields;
  readonly port: HttpPort;
  /** The rules that this binding applies; undefined for all. */
  readonly rules: readonly string[] | undefined;
  private readonly decider: Decider;
  private readonly hooks: HttpOptions<Subject> & { refuse?: unknown };
  private readonly response: ResponseSettings;
  private readonly warnings: ProxyWarnings;
  private readonly proxies: Proxies;
  /** Whether this binding was told how to find the client. If not, it takes an earlier binding's word. */
  private readonly findsClient: boolean;
  private knownNeeds: Needs;

  constructor(decider: Decider, options: HttpOptions<Subject>, hostKeys: readonly string[] = []) {
    this.decider = decider;
    this.port = portsOf(decider).http;
    this.options = readOptions(options, hostKeys);
    this.hooks = { ...options };
    this.rules = this.options.optional('rules', ruleNames(this.port));
    this.response = readResponseSettings(this.options);
    this.warnings = new ProxyWarnings(this.port);
    this.proxies = new Proxies(this.options, this.port, this.warnings);
    this.findsClient = this.options.has('trustProxy') || this.options.has('address');
    this.knownNeeds = needsOf(this.port);
    warnOfKeys(this.port, this.rules, this.options.has('key'));
  }

  /** The limiter's options are read for each request, because `configure` may change them. */
  get maxRunTime(): number | undefined {
    return this.response.maxRunTime ?? this.port.settings.http.maxRunTime;
  }

  get needs(): Needs {
    const { settings } = this.port;
    if (this.knownNeeds.settings !== settings) this.knownNeeds = needsOf(this.port);
    return this.knownNeeds;
  }

  /**
   * `earlier` is what another binding has left on the request. `follow` is called only if something depends on the
   * request's end, and only for the first binding of this limiter; it must see to it that the context ends.
   */
  open(info: RequestInfo, earlier: Visit | undefined, follow: Follow): RequestContext {
    // Each CommonJS entry has its own copy of the class, so instanceof would not do.
    const relative = earlier && 'relativeWith' in earlier ? (earlier as RequestContext) : undefined;
    const known = relative?.relativeWith(this.port);
    if (known) return known;
    const context = new RequestContext(this.port, follow);
    context.setClient(this.proxies.clientOf(info), info.peer);
    relative?.join(context);
    return context;
  }

  /** Runs the hooks, decides, and waits if that is offered. A hook's exception comes out of here. */
  judge(context: RequestContext, info: RequestInfo, subject: Subject, rules = this.rules): Outcome | Promise<Outcome> {
    // The line that a proxy added may be among those that are missing.
    if (info.headersDropped && this.port.settings.enforce) return plainResponse(431);
    if (info.hasBadHost && this.port.settings.enforce) return plainResponse(400);
    context.noteRouted(info.rewrittenTarget ?? info.target);
    const details: RequestDetails = { method: info.method, rewrittenPath: info.rewrittenTarget, rules };
    if (context.passes.length > 0 && !this.prepareLaterPass(context, info, details)) return context.decision;
    const { skip } = this.hooks;
    if (!skip) return this.describe(context, info, subject, details);
    return andThen(skip(subject, { client: context.client }), (skipped) =>
      skipped ? undefined : this.describe(context, info, subject, details),
    );
  }

  /** Leaves out the rules that have counted the request already. Says whether anything is left to decide. */
  private prepareLaterPass(context: RequestContext, info: RequestInfo, details: RequestDetails): boolean {
    const { port } = this;
    const counted = context.passes.flatMap((pass) => rulesOf(port, pass.target, pass.details));
    details.rules = rulesOf(port, info.target, details).filter((name) => !counted.includes(name));
    details.shed = false;
    const former = context.client;
    const found = this.findsClient && this.proxies.clientOf(info);
    if (found) context.setClient(found, info.peer);
    return details.rules.length > 0 || context.client !== former;
  }

  private describe(
    context: RequestContext,
    info: RequestInfo,
    subject: Subject,
    details: RequestDetails,
  ): Outcome | Promise<Outcome> {
    const { client } = context;
    // Judged as having no address, such a client would get past the lists and its own ban.
    if (!client && info.peerLost && this.port.settings.enforce) return plainResponse(500);
    const { key, cost, limit, priority } = this.hooks;
    if (!(key || cost || limit || priority)) return this.decide(context, info, details);
    const second = { client };
    return andThen(key?.(subject, second), (givenKey) =>
      andThen(cost?.(subject, second), (givenCost) =>
        andThen(limit?.(subject, second), (givenLimit) =>
          andThen(priority?.(subject, second), (givenPriority) => {
            const given = { key: givenKey, cost: givenCost, limit: givenLimit, priority: givenPriority };
            return this.decide(context, info, Object.assign(details, given));
          }),
        ),
      ),
    );
  }

  private decide(context: RequestContext, info: RequestInfo, details: RequestDetails): Decision | Promise<Decision> {
    // A proxy's port says nothing about the client's connection.
    if (this.needs.port && context.endpoint === info.peer) details.port = info.port;
    if (this.hooks.load) details.load = this.hooks.load();
    const first = this.decider.decide(context.endpoint, info.target, undefined, details);
    return isPromise(first)
      ? first.then((decision) => this.waitIfOffered(context, info, details, decision))
      : this.waitIfOffered(context, info, details, first);
  }

  private waitIfOffered(
    context: RequestContext,
    info: RequestInfo,
    details: RequestDetails,
    first: Decision,
  ): Decision | Promise<Decision> {
    // Only now, because the options may have changed while a fleet was deciding.
    const { needs } = this;
    const status = info.returnsResponse ? needs.countsStatus : needs.status;
    if (first.allowed ? status || needs.end || this.maxRunTime !== undefined : status && this.hooks.refuse)
      context.follow();
    if (!first.canWait) return this.begin(context, info, details, first);
    return this.decider
      .wait(first, { signal: context.signal })
      .then((last) => this.begin(context, info, details, last));
  }

  private begin(context: RequestContext, info: RequestInfo, details: RequestDetails, decision: Decision): Decision {
    const { port, response, decider } = this;
    const { http } = port.settings;
    const styles = response.headers ?? http.headers ?? DEFAULT_STYLES;
    const dosFilter = response.dosFilterHeader ?? http.dosFilterHeader ?? false;
    if (context.passes.length === 0)
      context.signalLoad(this.needs.signals?.decided(context.client, info.target, details, decision.allowed));
    context.begin(
      { binding: this, decider, target: info.target, details, decision, holdTimer: undefined },
      limitHeaders(port, decision, details.limit, styles, dosFilter, context.headers),
      this.needs.handler,
    );
    if (decision.allowed) return decision;
    // The status is known already, and a client must not escape the strike by leaving before it is sent.
    if (!this.hooks.refuse) context.answered(decision.status);
    if (context.endpoint === info.peer && this.proxies.isProxy(info)) this.warnings.refusedProxy();
    return decision;
  }

  refusalOf({ status }: Decision): PlainResponse {
    return plainResponse(status, this.response.message ?? this.port.settings.http.message);
  }
}
