// What every HTTP binding does with a request, whatever the host.
import type { Decision, HeaderStyle, RequestDetails } from '../../engine/index.js';
import type { Settings } from '../../engine/ports.js';
import {
  Fields,
  type HttpPort,
  hook,
  portsOf,
  RESPONSE_KEYS,
  type ResponseSettings,
  readResponseSettings,
} from '../../engine/ports.js';
import { RequestContext } from './context.js';
import { dosFilterHeaders, rateLimitHeaders } from './headers.js';
import { Proxies } from './proxies.js';
import { type PlainResponse, plainResponse } from './responses.js';
import type { Decider, Header, HttpOptions, RequestInfo } from './types.js';

const HOOKS = ['skip', 'key', 'cost', 'priority', 'load', 'refuse'] as const;
const DEFAULT_STYLES: readonly HeaderStyle[] = ['draft-8'];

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
  readonly end: boolean;
}

function needsOf(settings: Settings): Needs {
  const { rules, tiers } = settings;
  return {
    settings,
    port: rules.some(({ by }) => by === 'connection'),
    status: tiers.length > 0 || rules.some(({ refundsOn }) => refundsOn),
    end: rules.some(({ shape, wait, busy }) => shape.kind === 'concurrency' || wait || busy),
  };
}

export class HttpLimiter<Subject> {
  /** For the binding to read its own options from. */
  readonly options: Fields;
  private readonly decider: Decider;
  private readonly port: HttpPort;
  private readonly hooks: HttpOptions<Subject>;
  private readonly response: ResponseSettings;
  private readonly proxies: Proxies;
  private knownNeeds: Needs | undefined = undefined;

  constructor(decider: Decider, options: HttpOptions<Subject>, hostKeys: readonly string[] = []) {
    this.decider = decider;
    this.port = portsOf(decider).http;
    this.options = new Fields(options, '', ['trustProxy', 'proxyHeader', ...HOOKS, ...RESPONSE_KEYS, ...hostKeys]);
    for (const name of HOOKS) this.options.optional(name, hook);
    this.hooks = { ...options };
    this.response = readResponseSettings(this.options);
    this.proxies = new Proxies(this.options, this.port);
    if (options.key && !this.port.settings.rules.some(({ by, wait }) => by === 'key' || wait))
      this.port.warn('unused-key', "the key hook does nothing, because no rule has by: 'key'.");
  }

  /** Read for each request, because `configure` may change the limiter's. */
  private get limiterResponse(): ResponseSettings {
    return this.port.settings.http;
  }

  get maxRunTime(): number | undefined {
    return this.response.maxRunTime ?? this.limiterResponse.maxRunTime;
  }

  private get needs(): Needs {
    const { settings } = this.port;
    if (this.knownNeeds?.settings !== settings) this.knownNeeds = needsOf(settings);
    return this.knownNeeds;
  }

  /** Whether anything depends on when a response's body ends. */
  get watchesBodies(): boolean {
    return this.needs.end || this.maxRunTime !== undefined;
  }

  /**
   * The binding must call `end` on the result, however the request ends. If it leaves that to `follow`,
   * requests whose end nothing depends on are spared the listener.
   */
  open(info: RequestInfo, follow?: (context: RequestContext) => void): RequestContext {
    return new RequestContext(this.decider, this.port, this.proxies.clientOf(info), follow);
  }

  /** The final decision, after any waiting; undefined for a skipped request. A hook's exception comes out of here. */
  judge(
    context: RequestContext,
    info: RequestInfo,
    subject: Subject,
  ): Decision | undefined | Promise<Decision | undefined> {
    const { skip } = this.hooks;
    if (!skip) return this.describe(context, info, subject);
    return andThen(skip(subject), (skipped) => (skipped ? undefined : this.describe(context, info, subject)));
  }

  private describe(context: RequestContext, info: RequestInfo, subject: Subject): Decision | Promise<Decision> {
    const { key, cost, priority } = this.hooks;
    if (!(key || cost || priority)) return this.decide(context, info);
    return andThen(key?.(subject), (givenKey) =>
      andThen(cost?.(subject), (givenCost) =>
        andThen(priority?.(subject), (givenPriority) =>
          this.decide(context, info, { key: givenKey, cost: givenCost, priority: givenPriority }),
        ),
      ),
    );
  }

  private decide(context: RequestContext, info: RequestInfo, given?: RequestDetails): Decision | Promise<Decision> {
    const { decider, port } = this;
    if (given?.key && typeof given.key === 'object')
      port.warn('bad-key', 'the key hook returned an object, so the address was used. Return text or a number.');
    const request: RequestDetails = {
      method: info.method,
      // A proxy's port says nothing about the client's connection.
      port: this.needs.port && context.client === info.peer ? info.port : undefined,
      load: this.hooks.load?.(),
      key: given?.key,
      cost: given?.cost,
      priority: given?.priority,
    };
    const first = decider.decide(context.client, info.target, undefined, request);
    return isPromise(first) ? first.then((decision) => this.begin(context, decision)) : this.begin(context, first);
  }

  private begin(context: RequestContext, first: Decision): Decision | Promise<Decision> {
    // Only now, because the options may have changed while a fleet was deciding.
    if (this.needs.status || this.watchesBodies) context.follow();
    return first.canWait
      ? this.decider.wait(first, { signal: context.signal }).then((last) => context.begin(last))
      : context.begin(first);
  }

  headersFor(decision: Decision): Header[] {
    const { response, limiterResponse } = this;
    const headers = rateLimitHeaders(
      this.port,
      decision,
      response.headers ?? limiterResponse.headers ?? DEFAULT_STYLES,
    );
    if (decision.exceeded && (response.dosFilterHeader ?? limiterResponse.dosFilterHeader))
      headers.push(...dosFilterHeaders(decision));
    return headers;
  }

  refusalOf({ status }: Decision): PlainResponse {
    return plainResponse(status, this.response.message ?? this.limiterResponse.message);
  }
}
