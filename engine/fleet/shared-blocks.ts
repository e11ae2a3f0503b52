// Keeps one rule's blocks and the fleet's the same.
import { familyOf, type Key } from '../kernel/keys.js';
import type { Terms } from '../kernel/terms.js';
import type { FleetContext } from './context.js';
import { isWhole, keyNamed } from './names.js';
import type { SharedRule } from './shared-rule.js';
import { type TermEntry, TermLog, type TermOwner } from './term-log.js';

export class SharedBlocks implements TermOwner {
  readonly ruleId: string;
  readonly log: TermLog;
  private readonly shared: SharedRule;
  private readonly context: FleetContext;
  /** Blocks begun here. Their counts are reset only once the store has the block, or other members would admit the key. */
  private readonly begun: WeakSet<TermEntry> = new WeakSet();

  constructor(shared: SharedRule, context: FleetContext) {
    this.ruleId = shared.id;
    this.shared = shared;
    this.context = context;
    this.log = new TermLog(this, context);
  }

  private get table(): Terms {
    return this.shared.rule.counter.blocks as Terms;
  }

  get capacity(): number {
    return this.table.capacity;
  }

  isBlocked(key: Key): boolean {
    return (this.table.get(key)?.until ?? -Infinity) > this.context.port.clock.time;
  }

  started(key: Key, name: string): void {
    const { shared, log } = this;
    const block = this.table.get(key);
    // What a member only pretends to block, others would enforce.
    if (!block || !this.context.port.policy.settings.enforce || !shared.rule.settings.enforce) return;
    const entry = log.start(name, block, 'extend', String(block.cause));
    if (!entry) {
      shared.resetCount(key, name);
      return;
    }
    entry.target = block;
    this.begun.add(entry);
    shared.disown(name);
    if (shared.exact) log.exchange(false);
  }

  confirmed(entries: TermEntry[]): void {
    for (const entry of entries) {
      const stamp = entry.history.at(-1)?.stamp;
      if (this.begun.delete(entry) && entry.target) this.shared.resetCount(entry.target.key, entry.name, stamp);
    }
  }

  lift(name: string): void {
    if (this.log.lift(name) && this.shared.exact) this.log.exchange(false);
  }

  liftAll(): void {
    for (const { name, term } of this.log.entries.values()) if (term.duration > 0) this.lift(name);
  }

  /** A name that was cut short tells no key, so its block waits for a request that does. */
  enforce(key: Key, name: string): void {
    const entry = this.log.entries.get(name);
    if (entry) this.apply([Object.assign(entry, { target: { key, bits: 128 } })]);
  }

  /** Makes the table and the log agree again, after the table has changed as a whole. */
  follow(): void {
    const { table, shared, log } = this;
    const { clock, policy } = this.context.port;
    // Blocks from before joining or from a snapshot. Only an address tells its name.
    for (const block of policy.settings.enforce && shared.rule.settings.enforce ? table.running(clock.confirmed) : []) {
      const entry =
        familyOf(block.key) && log.offer(shared.rule.nameOf(block.key), block, 'extend', String(block.cause));
      if (entry) this.begun.add(entry);
    }
    this.apply([...log.entries.values()]);
  }

  apply(changed: TermEntry[]): void {
    const { table, shared } = this;
    const { clock } = this.context.port;
    for (const entry of changed) {
      const { name, term } = entry;
      if (isWhole(name)) entry.target ??= { key: keyNamed(shared.rule, name), bits: 128 };
      if (!entry.target) continue;
      const { key } = entry.target;
      const until = term.until + clock.offset;
      if (term.duration === 0 || until <= clock.confirmed) table.remove(key);
      else if (table.get(key)?.until !== until) {
        // An idle member's clock stands still, so its table can fill with blocks that have ended.
        const time = table.size < table.capacity ? clock.confirmed : Math.max(clock.confirmed, until - term.duration);
        shared.rule.counter.remove(key);
        shared.disown(name);
        table.store({ key, bits: 128, until, duration: term.duration, cause: Number(term.cause) }, time);
      }
    }
  }
}
