// The minimum data rate. Time is counted in ticks, so a stalled event loop makes nobody look slow.
import { PathMatcher, type PatternList } from '../paths/matcher.js';
import type { DataRateSettings } from './settings.js';

/** One direction of one connection. */
export class Meter {
  /** -1 while the server is not waiting for the client. */
  ticks = -1;
  startBytes = 0;
}

export class DataRate {
  private readonly tickMs: number;
  private readonly settings: DataRateSettings;
  private readonly maxConnections: number;
  private readonly matcher: PathMatcher;
  private readonly except: PatternList | undefined;

  constructor(settings: DataRateSettings, maxConnections: number, tickMs: number) {
    this.settings = settings;
    this.maxConnections = maxConnections;
    this.tickMs = tickMs;
    this.matcher = new PathMatcher([settings.except]);
    this.except = this.matcher.list(settings.except);
  }

  /** Bytes per second. */
  requiredAt(connections: number): number {
    const { min, max, busy } = this.settings;
    if (connections < busy) return 0;
    return connections >= this.maxConnections
      ? max
      : min + ((max - min) * (connections - busy)) / (this.maxConnections - busy);
  }

  bodyMayPause(target: string): boolean {
    this.matcher.match(target);
    return this.except?.all ?? false;
  }

  /**
   * Call on every tick, with all bytes so far if the server is waiting for the client. True when a whole
   * sample of waiting ends with too few of them.
   */
  isSlow(meter: Meter, direction: 'request' | 'response', bytes: number | undefined, connections: number): boolean {
    if (bytes === undefined) {
      meter.ticks = -1;
      return false;
    }
    if (++meter.ticks === 0) meter.startBytes = bytes;
    const waitedMs = meter.ticks * this.tickMs;
    if (waitedMs < (direction === 'request' ? this.settings.sample : this.settings.responseSample)) return false;
    const rate = ((bytes - meter.startBytes) * 1000) / waitedMs;
    meter.ticks = 0;
    meter.startBytes = bytes;
    return rate < this.requiredAt(connections);
  }
}
