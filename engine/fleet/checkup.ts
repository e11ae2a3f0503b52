// Warnings about a fleet's set-up.
import type { FleetContext } from './context.js';
import { digest } from './names.js';
import type { SharedRule } from './shared-rule.js';

const SKEW_MS = 5000;
/** A time further off than this is not a clock's error. It comes from a replay or a test. */
const LARGEST_SKEW_MS = 86_400_000;

/** Asks the store what may be wrong. Resolves to whether it answered. */
export async function greet(context: FleetContext, rules: readonly SharedRule[]): Promise<boolean> {
  const { link, port, settings } = context;
  const unnamed = settings.isNamed ? undefined : rules.find(({ rule }) => /^(default|rule\d+)$/.test(rule.name));
  const describe = ({ rule: { settings } }: SharedRule): string =>
    digest(
      JSON.stringify([settings.shape.limit, `${settings.paths} ${settings.except}`, [...(settings.methods ?? [])]]),
    );
  const reply = await link.run(context, (store) =>
    store.greet(unnamed && { id: unnamed.id, description: describe(unnamed) }),
  );
  if (reply?.forbidden.length) {
    port.events.warnNow(
      'redis-commands',
      `the Redis user may not run ${reply.forbidden.join(', ')}, so the fleet cannot work. Allow that, as in ` +
        `ACL SETUSER <user> ${reply.forbidden.map((command) => `+${command.toLowerCase()}`).join(' ')}.`,
    );
  }
  if (reply?.differs) {
    port.events.warnNow(
      'shared-by-accident',
      `another limiter with a different limit or other paths has joined with the default prefix, and shares the counts of the unnamed rule '${unnamed?.rule.name}'. ` +
        'Give each limiter its own prefix, or name the rules. If you have only changed the options of this limiter, ignore this warning.',
    );
  }
  return reply !== undefined;
}

export function checkClock({ port, stamps }: FleetContext): void {
  if (!stamps.isSynced) return;
  const { now } = stamps;
  // The limiter's own time is behind whenever it is idle, so it only tells of a caller's clock that is ahead.
  const ahead = port.clock.confirmed - port.clock.offset - now;
  const skew = ahead > SKEW_MS && ahead < LARGEST_SKEW_MS ? ahead : Date.now() - now;
  if (Math.abs(skew) <= SKEW_MS) return;
  port.events.warnNow(
    'clock-skew',
    `this member's clock is ${Math.round(Math.abs(skew) / 1000)} s ${skew > 0 ? 'ahead of' : 'behind'} that of Redis. ` +
      'Members whose clocks differ count in different windows, and end bans at different times. Synchronize the clocks.',
  );
}

/**
 * Whether the caller's clock has stepped back for good, which leaves this member's windows out of line with the
 * others'.
 */
export function isMisaligned({ port: { clock }, stamps }: FleetContext): boolean {
  const now = clock.time - clock.offset;
  const isPlausible = clock.offset < LARGEST_SKEW_MS || Math.abs(now - stamps.now) < LARGEST_SKEW_MS;
  return clock.offset > 0 && clock.reading === now && clock.confirmed === clock.time && isPlausible;
}
