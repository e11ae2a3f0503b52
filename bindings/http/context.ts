// One request's dealings with one limiter, from its arrival until its response ends. A request can pass several
// bindings of the limiter, which then share this object.
import type { Decision, Reason, RequestDetails } from '../../engine/index.js';
import type { HttpPort } from '../../engine/ports.js';
import { addressOfHop } from './forwarding.js';
import type { LimitHeaders } from './headers.js';
import type { Decider, Visit } from './types.js';

type Timer = ReturnType<typeof setTimeout>;

/** One binding's decision, and what it was about. */
export interface Pass {
  readonly binding: object;
  readonly decider: Decider;
  readonly target: string | undefined;
  readonly details: RequestDetails;
  readonly decision: Decision;
  /** Runs while the permits outlast the response. */
  holdTimer: Timer | undefined;
}

/** Makes the host tell the context when the request ends. */
export type Follow = (context: RequestContext) => void;

/** These refusals are not the client's doing, or would prolong its ban. */
const NO_STRIKE: ReadonlySet<Reason> = new Set(['ban', 'deny-list', 'overload', 'store'] as const);

/** The names of the rules that apply to a request, counting those that wait for the server to be busy. */
export const rulesOf = (port: HttpPort, target: string | undefined, details: RequestDetails): string[] =>
  port.rulesFor(target ?? '', { ...details, load: Number.MAX_SAFE_INTEGER });

/** Its own state is private, so that logging a request shows only the client and the decision. */
export class RequestContext implements Visit {
  client = '';
  /** Set by `begin`, before the application sees this object. */
  decision!: Decision;
  readonly #port: HttpPort;
  readonly #passes: Pass[] = [];
  #endpoint = '';
  /** The contexts of every limiter that this request has met, if it has met more than one. */
  #family: RequestContext[] | undefined;
  #headers: LimitHeaders | undefined;
  #controller: AbortController | undefined;
  #deadlines: Timer[] | undefined;
  /** Undefined once the request is being followed to its end. */
  #follow: Follow | undefined;
  /** Stands for the handler while it is known to be running. */
  #handler: object | undefined;
  #onEnd: (() => void) | undefined;
  #onResponse: (() => void) | undefined;
  /** The target as the latest binding saw it, after any rewriting. */
  #routed: string | undefined;
  #inFlight = false;
  #answered = false;
  #ended = false;

  constructor(port: HttpPort, follow: Follow | undefined) {
    this.#port = port;
    this.#follow = follow;
  }

  /** The client with any port that a proxy reported, which rules by connection need. */
  get endpoint(): string {
    return this.#endpoint;
  }

  /** Applications build keys from `client`, so it leaves out the port, which is new with each connection. */
  setClient(endpoint: string, peer: string | undefined): void {
    this.#endpoint = endpoint;
    this.client = endpoint === peer ? endpoint : addressOfHop(endpoint);
  }

  /** The same request's context with the limiter that `port` belongs to. */
  relativeWith(port: HttpPort): RequestContext | undefined {
    return this.#port === port ? this : this.#family?.find((relative) => relative.belongsTo(port));
  }

  belongsTo(port: HttpPort): boolean {
    return this.#port === port;
  }

  /** Notes that the same request has met another limiter. */
  join(relative: RequestContext, family: RequestContext[] = this.#family ?? [this]): void {
    this.#family = family;
    if (family.includes(relative)) return;
    family.push(relative);
    relative.join(this, family);
  }

  noteRouted(target: string | undefined): void {
    this.#routed = target;
  }

  hasPassed(binding: object): boolean {
    return (this.#family ?? [this]).some(({ passes }) => passes.some((pass) => pass.binding === binding));
  }

  get passes(): readonly Pass[] {
    return this.#passes;
  }

  get headers(): LimitHeaders | undefined {
    return this.#headers;
  }

  /** Made on first use, because it costs more than a decision. */
  get signal(): AbortSignal {
    this.follow();
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  get ended(): boolean {
    return this.#ended;
  }

  get hasDeadline(): boolean {
    return this.#deadlines !== undefined;
  }

  /** Resolves when the request has ended and holds no permit. For one caller. */
  ending(): Promise<void> {
    return new Promise((resolve) => {
      if (this.#ended) resolve();
      else this.#onEnd = resolve;
    });
  }

  follow(): void {
    const follow = this.#follow;
    this.#follow = undefined;
    follow?.(this);
  }

  /** `holds` says that the binding will call `startHandler` if the request is admitted. */
  begin(pass: Pass, headers: LimitHeaders, holds: boolean): void {
    const { decision } = pass;
    if (this.#passes.push(pass) === 1 || decision.reason !== 'no-rule') this.decision = decision;
    this.#headers = headers;
    if (!decision.allowed) this.#handler = undefined;
    else if (holds) this.#handler = pass;
    if (this.#ended) this.#freePermits();
    else if (decision.allowed && !this.#follow && !this.#inFlight) {
      this.#inFlight = true;
      this.#port.inFlight++;
    }
  }

  /** `onResponse` is called when the response begins, or when the handler finishes after its client has left. */
  signalLoad(onResponse: (() => void) | undefined): void {
    this.#onResponse = onResponse;
  }

  #responded(): void {
    this.#onResponse?.();
    this.#onResponse = undefined;
  }

  /** Returns what to call when the handler has finished. The binding nearest to the handler is the one believed. */
  startHandler(): () => void {
    const finished = (): void => {
      if (this.#handler !== finished) return;
      this.#handler = undefined;
      if (!this.#ended) return;
      this.#responded();
      this.#freePermits();
    };
    this.#handler = finished;
    return finished;
  }

  /** Unless the request has ended by then, calls `onTimeout` and aborts the signal. */
  limitRunTime(ms: number, onTimeout: () => void): void {
    if (this.#ended) return;
    const expire = (): void => {
      // The response goes first, or a handler that watches the signal could get its own in.
      onTimeout();
      this.abort(new DOMException(`The request ran for longer than ${ms} ms.`, 'TimeoutError'));
    };
    this.#deadlines = [...(this.#deadlines ?? []), setTimeout(expire, ms)];
  }

  abort(reason?: unknown): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  /** A status counts only while the client is there: it must not earn a refund by leaving before its 401. */
  answered(status: number): void {
    const last = this.#passes.at(-1);
    this.#responded();
    if (this.#answered || this.#ended || !last) return;
    this.#answered = true;
    for (const { decision } of this.#passes) this.#port.refundFor(decision, status);
    if (last.decision.allowed || !NO_STRIKE.has(last.decision.reason))
      last.decider.report(this.client, status, undefined, 1, this.#passes[0]?.target, this.#routed);
  }

  /** Safe to call more than once. */
  end(aborted: boolean): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#deadlines?.forEach((timer) => void clearTimeout(timer));
    if (this.#inFlight) this.#port.inFlight--;
    this.#freePermits();
    if (aborted) this.abort();
  }

  /** Frees them now, or when `hold` is over if the handler is still running. */
  #freePermits(): void {
    let held = false;
    for (const pass of this.#passes) {
      const ms = this.#handler && pass.decision.allowed ? this.#holdOf(pass) : 0;
      if (ms > 0) {
        held = true;
        pass.holdTimer ??= unref(setTimeout(() => this.#endHold(pass), ms));
      } else {
        clearTimeout(pass.holdTimer);
        pass.decider.release(pass.decision);
      }
    }
    if (!held && this.#passes.length > 0) this.#onEnd?.();
  }

  #endHold(pass: Pass): void {
    pass.decider.release(pass.decision);
    this.#onEnd?.();
  }

  /** A decision's permits are freed together, so the longest `hold` among its rules applies to all of them. */
  #holdOf({ target, details }: Pass): number {
    const names = rulesOf(this.#port, target, details);
    return this.#port.settings.rules.reduce(
      (ms, { name, hold = 0 }) => (names.includes(name) ? Math.max(ms, hold) : ms),
      0,
    );
  }
}

/** A permit is no reason to keep a process alive. */
function unref(timer: Timer): Timer {
  (timer as { unref?(): void }).unref?.();
  return timer;
}
