// An exchange of bans or blocks as a script call.
import type { TermChange, TermsReply, TermsRequest } from '../../engine/ports.js';
import { type ScriptCall, wholeNumbers } from './connection.js';
import { termsGroup } from './layout.js';
import { TERMS_SCRIPT } from './scripts/terms.js';

const MOST_READ = 1000;

const formatChange = ({ stamp, mode, keepUntil, until, duration, cause }: TermChange): string =>
  `${stamp} ${mode} ${keepUntil} ${until} ${duration} ${cause}`;

const parseHistory = (text: string): TermChange[] =>
  Array.from(
    text.matchAll(/^(\d+) (\w+) (\d+) (\S+) (\d+) (.*)$/gm),
    ([, stamp, mode, keepUntil, until, duration, cause = '']) => ({
      stamp: Number(stamp),
      mode: mode === 'set' ? mode : 'extend',
      keepUntil: Number(keepUntil),
      until: Number(until),
      duration: Number(duration),
      cause,
    }),
  );

/** A member whose lane has expired takes that for lost data, so `laneMs` must be well above its interval. */
export function termsCall(
  prefix: string,
  member: string,
  laneMs: number,
  request: TermsRequest,
): ScriptCall<TermsReply> {
  const group = termsGroup(prefix, request.ruleId);
  const keys = ['records', 'versions', 'ends', 'histories', 'lifts', `@${member}`].map((key) => `${group}:${key}`);
  // A block has the name of its count's field.
  const sign = request.ruleId === undefined ? '' : '=';
  const args = [request.round, laneMs, request.cursor, MOST_READ, request.capacity].map(String);
  for (const [name, history] of request.histories) args.push('0', sign + name, history.map(formatChange).join('\n'));
  for (const [name, lift] of request.blindLifts) args.push('1', sign + name, formatChange(lift));

  const read = (reply: unknown[]): TermsReply => {
    const [stamp = 0, lastRound = 0, noted] = wholeNumbers([reply[0], reply[1], reply[2]]);
    const histories: TermsReply['histories'] = [];
    let { cursor } = request;
    for (let at = 3; at < reply.length; at += 3) {
      const history = parseHistory(String(reply[at + 2]));
      cursor = String(reply[at]);
      if (history.length > 0) histories.push([String(reply[at + 1]).slice(sign.length), history]);
    }
    return { stamp, lastRound, isNoted: noted === 1, cursor, histories, hasMore: reply.length === 3 + 3 * MOST_READ };
  };
  return { script: TERMS_SCRIPT, keys, args, read };
}
