// What every HTTP binding does with a request, whatever the host.
import type { Decision, RequestDetails } from '../../engine/decide/decision.js';
import { type Internals, internalsOf } from '../../engine/internals.js';
import { Fields, hook } from '../../engine/options/checks.js';
import { RESPONSE_KEYS, type ResponseSettings, readResponseSettings } from '../../engine/options/response.js';
import type { Settings } from '../../engine/options/settings.js';
import type { HeaderStyle } from '../../engine/options/types.js';
import { type Answer, answerOf } from './answers.js';
import { dosFilterFields, rateLimitFields } from './fields.js';
import { Passage } from './passage.js';
import { Proxies } from './proxies.js';
import type { Arrival, Decider, Field, HttpOptions } from './types.js';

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

export class Gate<Subject> {
  /** For the binding to read its own options from. */
  readonly fields: Fields;
  private readonly decider: Decider;
  private readonly internals: Internals;
  private readonly hooks: HttpOptions<Subject>;
  private readonly response: ResponseSettings;
  private readonly proxies: Proxies;
  private knownNeeds: Needs | undefined = undefined;

  constructor(decider: Decider, options: HttpOptions<Subject>, hostKeys: readonly string[] = []) {
    this.decider = decider;
    this.internals = internalsOf(decider);
    this.fields = new Fields(options, '', ['trustProxy', 'proxyHeader', ...HOOKS, ...RESPONSE_KEYS, ...hostKeys]);
    for (const name of HOOKS) this.fields.optional(name, hook);
    this.hooks = { ...options };
    this.response = readResponseSettings(this.fields);
    this.proxies = new Proxies(this.fields, this.internals);
    if (options.key && !this.internals.judge.policy.settings.rules.some(({ by, wait }) => by === 'key' || wait))
      this.internals.judge.events.warnNow('unused-key', "the key hook does nothing, because no rule has by: 'key'.");
  }

  /** Read for each request, because `configure` may change the limiter's. */
  private get limiterResponse(): ResponseSettings {
    return this.internals.judge.policy.settings.http;
  }

  get maxRunTime(): number | undefined {
    return this.response.maxRunTime ?? this.limiterResponse.maxRunTime;
  }

  private get needs(): Needs {
    const { policy } = this.internals.judge;
    // The settings, because holding on to an old policy would hold on to its memory.
    if (this.knownNeeds?.settings !== policy.settings) this.knownNeeds = needsOf(policy.settings);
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
  open(arrival: Arrival, follow?: (passage: Passage) => void): Passage {
    return new Passage(this.decider, this.internals, this.proxies.clientOf(arrival), follow);
  }

  /** The final decision, after any waiting; undefined for a skipped request. A hook's exception comes out of here. */
  judge(passage: Passage, arrival: Arrival, subject: Subject): Decision | undefined | Promise<Decision | undefined> {
    const { skip } = this.hooks;
    if (!skip) return this.describe(passage, arrival, subject);
    return andThen(skip(subject), (skipped) => (skipped ? undefined : this.describe(passage, arrival, subject)));
  }

  private describe(passage: Passage, arrival: Arrival, subject: Subject): Decision | Promise<Decision> {
    const { key, cost, priority } = this.hooks;
    if (!(key || cost || priority)) return this.decide(passage, arrival);
    return andThen(key?.(subject), (givenKey) =>
      andThen(cost?.(subject), (givenCost) =>
        andThen(priority?.(subject), (givenPriority) =>
          this.decide(passage, arrival, { key: givenKey, cost: givenCost, priority: givenPriority }),
        ),
      ),
    );
  }

  private decide(passage: Passage, arrival: Arrival, given?: RequestDetails): Decision | Promise<Decision> {
    const { decider, internals } = this;
    if (given?.key && typeof given.key === 'object')
      internals.judge.events.warnNow(
        'bad-key',
        'the key hook returned an object, so the address was used. Return text or a number.',
      );
    const request: RequestDetails = {
      method: arrival.method,
      // A proxy's port says nothing about the client's connection.
      port: this.needs.port && passage.client === arrival.peer ? arrival.port : undefined,
      load: this.hooks.load?.() ?? internals.judge.load ?? (internals.judge.connections || internals.inFlight),
      key: given?.key,
      cost: given?.cost,
      priority: given?.priority,
    };
    const first = decider.decide(passage.client, arrival.target, undefined, request);
    return isPromise(first) ? first.then((decision) => this.begin(passage, decision)) : this.begin(passage, first);
  }

  private begin(passage: Passage, first: Decision): Decision | Promise<Decision> {
    // Only now, because the options may have changed while a fleet was deciding.
    if (this.needs.status || this.watchesBodies) passage.follow();
    return first.canWait
      ? this.decider.wait(first, { signal: passage.signal }).then((last) => passage.begin(last))
      : passage.begin(first);
  }

  fieldsFor(decision: Decision): Field[] {
    const { response, limiterResponse } = this;
    const fields = rateLimitFields(
      this.internals.judge.policy,
      decision,
      response.headers ?? limiterResponse.headers ?? DEFAULT_STYLES,
    );
    if (decision.exceeded && (response.dosFilterHeader ?? limiterResponse.dosFilterHeader))
      fields.push(...dosFilterFields(decision));
    return fields;
  }

  refusalOf({ status }: Decision): Answer {
    return answerOf(status, this.response.message ?? this.limiterResponse.message);
  }
}
