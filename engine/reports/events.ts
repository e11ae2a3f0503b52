/** A rule has begun to refuse a client. It fires again only after the client has dropped back below the limit. */
export interface BlockEvent {
  readonly type: 'block';
  /** Epoch milliseconds, as in every event. */
  readonly time: number;
  /** The address or CIDR block that the request came from, or the client's string if it is not an address. */
  readonly client: string;
  readonly rule: string;
  /** False in a dry run. */
  readonly enforced: boolean;
  readonly count: number;
  readonly limit: number;
  readonly retryAfterMs: number;
}

/** A ban has begun or grown longer. */
export interface BanEvent {
  readonly type: 'ban';
  readonly time: number;
  readonly client: string;
  /** The tier's name, or `'manual'`. */
  readonly rule: string;
  readonly enforced: boolean;
  readonly durationMs: number;
}

/** A ban was lifted before its end. */
export interface UnbanEvent {
  readonly type: 'unban';
  readonly time: number;
  readonly client: string;
}

/**
 * A guard has refused or cut a connection, or refused a request as too large or malformed. These events are
 * rate-limited.
 */
export interface DropEvent {
  readonly type: 'drop';
  readonly time: number;
  /** The address or CIDR block. Empty on a Unix socket. */
  readonly client: string;
  /** The name under which the guard's statistics count it. */
  readonly cause:
    | 'denied'
    | 'banned'
    | 'full'
    | 'perAddress'
    | 'preference'
    | 'country'
    | 'slow'
    | 'empty'
    | 'oversized'
    | 'malformed';
  /** False in the guard's dry run. */
  readonly enforced: boolean;
  /** How many drops with this cause raised no event since the last one that did. */
  readonly skipped: number;
}

/** Something that the operator should fix. Each code is raised once. */
export interface WarningEvent {
  readonly type: 'warning';
  readonly time: number;
  readonly code: string;
  readonly message: string;
}

/** A fleet has lost its connection to Redis, or has regained it. */
export interface StoreEvent {
  readonly type: 'store-down' | 'store-up';
  readonly time: number;
  readonly message: string;
}

/** A network or a path, and its estimated share of the requests, from 0 to 1. */
export interface Share {
  readonly name: string;
  readonly share: number;
}

/** The limiter has begun to shed load. */
export interface OverloadStartEvent {
  readonly type: 'overload-start';
  readonly time: number;
  readonly enforced: boolean;
  /** The capacity in requests per second, as configured or as last estimated. */
  readonly capacity: number;
  /** Up to five networks, and below up to five paths, among the latest requests, with the heaviest first. */
  readonly networks: readonly Share[];
  readonly paths: readonly Share[];
}

/** Nothing has been shed for three seconds. `networks` and `paths` describe the requests that were shed. */
export interface OverloadEndEvent extends Omit<OverloadStartEvent, 'type'> {
  readonly type: 'overload-end';
  /** How many requests were shed. */
  readonly shed: number;
  /** The time from the first shed request to the last. */
  readonly durationMs: number;
}

export type LimiterEvent =
  OverloadStartEvent | OverloadEndEvent | BlockEvent | BanEvent | UnbanEvent | DropEvent | WarningEvent | StoreEvent;
export type EventHook = (event: LimiterEvent) => unknown;

/** Holds events back until the call that caused them is complete, so that a hook may use the limiter. */
export class Events {
  hook: EventHook | undefined = undefined;
  /** Hooks that bindings add, beside the user's. */
  readonly listeners: Set<EventHook> = new Set();
  hookErrors = 0;
  private pending: LimiterEvent[] = [];
  private readonly warned: Set<string> = new Set();

  get wanted(): boolean {
    return this.hook !== undefined || this.listeners.size > 0;
  }

  add(event: LimiterEvent): void {
    this.pending.push(event);
  }

  warnOnce(code: string, message: string): void {
    if (this.warned.has(code)) return;
    this.warned.add(code);
    console.warn(`slotgate: ${message} [${code}]`);
    this.add({ type: 'warning', time: Date.now(), code, message });
  }

  /** For callers outside a decision, where nothing else would deliver the warning. */
  warnNow(code: string, message: string): void {
    this.warnOnce(code, message);
    this.flush();
  }

  flush(): void {
    if (this.pending.length > 0) this.deliver();
  }

  private deliver(): void {
    const events = this.pending;
    this.pending = [];
    const failed = (error: unknown): void => {
      if (this.hookErrors++ === 0)
        console.warn('slotgate: the onEvent hook failed; later failures are only counted.', error);
    };
    for (const event of events) {
      for (const hook of [...this.listeners, this.hook]) {
        try {
          (hook?.(event) as Promise<unknown> | undefined)?.catch?.(failed);
        } catch (error) {
          failed(error);
        }
      }
    }
  }
}
