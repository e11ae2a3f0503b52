// Feeds the controller of `shed: true` with what only the host knows: the event loop's turns, and when responses begin.
import type { RequestDetails } from '../../engine/index.js';
import { CapacityController, CONTROL_PERIOD_MS, type HttpPort } from '../../engine/ports.js';

type Timer = ReturnType<typeof setInterval> & { unref?(): void };

interface Host {
  readonly process?: { versions?: { node?: string }; getBuiltinModule?(name: string): Host | undefined };
  readonly navigator?: { userAgent?: string };
  readonly Deno?: { unrefTimer?(timer: unknown): void };
  readonly setImmediate?: (callback: () => void) => unknown;
}

const host = globalThis as Host;

/** Workers imitate Node, but their clock stands still while code runs. Older versions of Deno have no such global. */
function findSetImmediate(): Host['setImmediate'] {
  if (!host.process?.versions?.node || host.navigator?.userAgent === 'Cloudflare-Workers') return undefined;
  return host.setImmediate ?? host.process.getBuiltinModule?.('node:timers')?.setImmediate;
}

export class LoadSignals {
  private readonly port: HttpPort;
  private readonly controller: CapacityController;
  private readonly afterTurn: (callback: () => void) => unknown;
  private isWatching = false;
  private timer: Timer | undefined = undefined;

  constructor(port: HttpPort, afterTurn: (callback: () => void) => unknown) {
    this.port = port;
    this.controller = new CapacityController(port);
    this.afterTurn = afterTurn;
  }

  /** Call it after a request's first decision. For an admitted one, it returns what to call when the response begins. */
  decided(
    client: string,
    target: string | undefined,
    details: RequestDetails,
    isAdmitted: boolean,
  ): (() => void) | undefined {
    const { controller } = this;
    const now = performance.now();
    controller.request(client, isAdmitted, now);
    if (!this.isWatching) this.watchTurn();
    if (controller.isOverloaded && this.timer === undefined) this.startTimer();
    if (!isAdmitted) return undefined;
    const pending = controller.begin(target ?? '', this.port.weightOf(target ?? '', details), now);
    return () => controller.answer(pending, performance.now());
  }

  /** The chain ends two turns after the last request, so it keeps no process alive. */
  private watchTurn(): void {
    const { afterTurn } = this;
    this.isWatching = true;
    afterTurn(this.endTurn);
  }

  private readonly endTurn = (): void => {
    this.isWatching = false;
    this.controller.endTurn(performance.now());
    if (this.controller.watchesTurns) this.watchTurn();
  };

  /** Lets an overload end, and its event be raised, when no request comes. */
  private startTimer(): void {
    this.timer = setInterval(() => {
      this.controller.check(performance.now());
      if (this.controller.isOverloaded) return;
      clearInterval(this.timer);
      this.timer = undefined;
    }, CONTROL_PERIOD_MS);
    if (this.timer.unref) this.timer.unref();
    else host.Deno?.unrefTimer?.(this.timer);
  }
}

/** Undefined unless the limiter has `shed: true` and this host can give signals. A limiter's bindings share them. */
export function loadSignalsOf(port: HttpPort): LoadSignals | undefined {
  const afterTurn = findSetImmediate();
  if (!afterTurn || port.settings.shedCapacity !== Infinity) return undefined;
  port.loadSignals ??= new LoadSignals(port, afterTurn);
  return port.loadSignals as LoadSignals;
}
