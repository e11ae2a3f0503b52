// One request, from its arrival until its response ends.
import type { Decision } from '../../engine/index.js';
import type { HttpPort } from '../../engine/ports.js';
import type { Decider, Visit } from './types.js';

/** Its own state is private, so that logging a request shows only the client and the decision. */
export class RequestContext implements Visit {
  readonly client: string;
  /** Set by `begin`, before the application sees this object. */
  decision!: Decision;
  readonly #decider: Decider;
  readonly #port: HttpPort;
  #controller: AbortController | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** Undefined once the request is being followed to its end. */
  #follow: ((context: RequestContext) => void) | undefined;
  #onEnd: (() => void) | undefined;
  #inFlight = false;
  #answered = false;
  #ended = false;

  constructor(
    decider: Decider,
    port: HttpPort,
    client: string,
    follow: ((context: RequestContext) => void) | undefined,
  ) {
    this.#follow = follow;
    this.client = client;
    this.#decider = decider;
    this.#port = port;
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

  /** For one caller. */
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

  begin(decision: Decision): Decision {
    this.decision = decision;
    if (this.#ended) this.#decider.release(decision);
    else if (decision.allowed && !this.#follow) {
      this.#inFlight = true;
      this.#port.inFlight++;
    }
    return decision;
  }

  /** Unless the request has ended by then, calls `onTimeout` and aborts the signal. */
  limitRunTime(ms: number | undefined, onTimeout: () => void): void {
    if (ms === undefined || this.#ended) return;
    this.#timer = setTimeout(() => {
      // The answer goes first, or a handler that watches the signal could get its own in.
      onTimeout();
      this.abort(new DOMException(`The request ran for longer than ${ms} ms.`, 'TimeoutError'));
    }, ms);
  }

  abort(reason?: unknown): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  /** Only for a status that was really sent: a client must not earn a refund by leaving before its 401. */
  answered(status: number): void {
    const { decision } = this;
    if (this.#answered || !decision) return;
    this.#answered = true;
    this.#port.refundFor(decision, status);
    // What we say to a banned client must not prolong its ban.
    if (decision.allowed || (decision.reason !== 'ban' && decision.reason !== 'deny-list'))
      this.#decider.report(this.client, status);
  }

  /** Safe to call more than once. */
  end(aborted: boolean): void {
    if (this.#ended) return;
    this.#ended = true;
    if (this.#timer) clearTimeout(this.#timer);
    if (this.#inFlight) {
      this.#port.inFlight--;
      this.#decider.release(this.decision);
    }
    if (aborted) this.abort();
    this.#onEnd?.();
  }
}
