// An exchange of updates as a script call.
import type { Update, UpdatesReply, UpdatesRequest } from '../../engine/ports.js';
import type { ScriptCall } from './connection.js';
import { keyGroup } from './layout.js';
import { UPDATES_SCRIPT } from './scripts/updates.js';

const TTL_MS = 60_000;
/** A member reads this many records at a time, and the stream keeps no more. */
const STREAMS = [
  { name: 'recent', length: 16 },
  { name: 'urgent', length: 200 },
] as const;

export function updatesCall(prefix: string, member: string, request: UpdatesRequest): ScriptCall<UpdatesReply> {
  const keys = STREAMS.map(({ name }) => `${keyGroup(prefix, 'news')}:${name}`);
  const cursorAt = (index: number): string => request.cursors?.[index] ?? '0-0';
  const args = STREAMS.flatMap(({ name, length }, index) => {
    const records = request[name].map((updates) => `${member} ${JSON.stringify(updates)}`);
    return [cursorAt(index), String(length), String(records.length), ...records];
  });

  const read = (reply: unknown[]): UpdatesReply => {
    const [recent, urgent] = STREAMS.map((_, index) => (reply[index] as unknown[]).map(String)) as [string[], string[]];
    const records = [recent, urgent].flatMap((texts) =>
      texts
        .flatMap((id, at) => (at % 2 ? [] : { time: Number.parseInt(id, 10), text: texts[at + 1] as string }))
        .reverse(),
    );
    const updates = records
      .sort((a, b) => a.time - b.time)
      .flatMap(({ text }): Update[] => (text.startsWith(member) ? [] : JSON.parse(text.slice(text.indexOf(' ')))));
    const hasGap = urgent.length === 2 * STREAMS[1].length;
    return { cursors: [recent[0] ?? cursorAt(0), urgent[0] ?? cursorAt(1)], updates, hasGap };
  };
  return { script: UPDATES_SCRIPT, keys, args: [String(TTL_MS), ...args], read };
}
