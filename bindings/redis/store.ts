// A fleet's store, on Redis.
import type { FleetStore } from '../../engine/ports.js';
import { countCall } from './batches.js';
import { Connection } from './connection.js';
import { keyGroup } from './layout.js';
import type { RedisSettings } from './options.js';
import { GREETING_SCRIPT } from './scripts/greeting.js';
import { termsCall } from './terms.js';
import { updatesCall } from './updates.js';

const DESCRIPTION_MS = 86_400_000;
const SHORTEST_LANE_MS = 600_000;

export function redisStore({ sendCommand, prefix, interval }: RedisSettings): FleetStore {
  const connection = new Connection(sendCommand);
  // Tells this member's lanes and updates from the others'.
  const member = crypto.randomUUID().replaceAll('-', '').slice(-12);
  const laneMs = Math.max(3 * interval, SHORTEST_LANE_MS);
  return {
    get commands() {
      return connection.commands;
    },
    greet(rule) {
      const group = keyGroup(prefix, 'members');
      return connection.run({
        script: GREETING_SCRIPT,
        keys: rule ? [`${group}:trial`, `${group}:${rule.id}`] : [`${group}:trial`],
        args: [rule?.description ?? '', String(DESCRIPTION_MS)],
        read: ([before, ...forbidden]) => ({
          differs: !!rule && !['', rule.description].includes(String(before)),
          forbidden: forbidden.map(String),
        }),
      });
    },
    count: (batch) => connection.run(countCall(prefix, member, batch)),
    exchangeUpdates: (request) => connection.run(updatesCall(prefix, member, request)),
    exchangeTerms: (request) => connection.run(termsCall(prefix, member, laneMs, request)),
  };
}
