// Tells the operator whom the guard drops, in so few events that a flood cannot fill the log.
import { ClientTable } from '../kernel/client-table.js';
import type { ConnectionsPort } from '../ports.js';
import type { DropEvent } from '../reports/events.js';

export type DropCause = DropEvent['cause'];

const PERIOD_MS = 10_000;
/** Each cause has its own allowance, so that a flood of one kind hides no other. */
const EVENTS_PER_PERIOD = 50;
/** A client is named once per cause in this time, so that it cannot use up the allowance by itself. */
const REPEAT_MS = 60_000;
/** All the clients that can be named within `REPEAT_MS`, with room to spare. */
const NAMED_CLIENTS = 512;
const NAMED_AT = 0;

class Allowance {
  skipped = 0;
  private periodStart = -Infinity;
  private left = 0;
  private readonly named: ClientTable;

  constructor(port: ConnectionsPort) {
    this.named = new ClientTable(NAMED_CLIENTS, 1, port.settings);
  }

  /** The client's name for an event, or undefined if there is to be none. */
  take(address: string, now: number): string | undefined {
    if (Math.abs(now - this.periodStart) >= PERIOD_MS) {
      this.periodStart = now;
      this.left = EVENTS_PER_PERIOD;
    }
    if (this.left === 0) return undefined;
    const { named } = this;
    const row = named.find(address);
    if (row && Math.abs(now - named.get(row, NAMED_AT)) < REPEAT_MS) return undefined;
    named.set(named.visit(address), NAMED_AT, now);
    this.left--;
    return named.networkOf(address) ?? address;
  }
}

export class DropEvents {
  private readonly port: ConnectionsPort;
  private readonly enforced: boolean;
  private readonly allowances = new Map<DropCause, Allowance>();

  constructor(port: ConnectionsPort, enforced: boolean) {
    this.port = port;
    this.enforced = enforced;
  }

  raise(address: string, cause: DropCause, now: number): void {
    if (!this.port.wantsEvents) return;
    const allowance = this.allowances.get(cause) ?? new Allowance(this.port);
    this.allowances.set(cause, allowance);
    const client = allowance.take(address, now);
    const { skipped } = allowance;
    allowance.skipped = client === undefined ? skipped + 1 : 0;
    if (client !== undefined)
      this.port.emit({ type: 'drop', time: now, client, cause, enforced: this.enforced, skipped });
  }
}
