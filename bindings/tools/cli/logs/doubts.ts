// Says where a log may have been misread.
import { counted } from '../terminal.js';
import type { Batch, Doubt, Source } from './batches.js';
import type { LogInput } from './read-logs.js';

type Wording = (requests: string, example: string, header: string) => string;

const WORDINGS: Record<Doubt, Wording> = {
  'not-an-address': (requests, example) =>
    `The client of ${requests} is not an IP address, as in "${example}". That is right for host names. Otherwise, give --log-format or --client-field.`,
  'implausible-time': (requests, example) =>
    `The time of ${requests} is implausible, as in ${example}. If another field holds the time, give --time-field.`,
  'no-header': (requests, example, header) =>
    `${requests} had no ${header} and counted under the connection's address, such as ${example}, which may be a proxy's.`,
  'header-ignored': (requests, example, header) =>
    `${requests} counted under the connection's address, such as ${example}, because --trust-proxy does not list it or ${header} held no address.`,
};

interface DoubtedLog {
  readonly name: string;
  readonly sources: ReadonlyMap<string, Source>;
  readonly requests: number;
  readonly doubts: Batch['doubts'];
}

/** Heroku and Docker Compose put a proxy's log and the application's into one stream. */
function mixtureNotes({ name, sources }: DoubtedLog): string[] {
  const formats = [...new Set([...sources.values()].map(({ format }) => format))];
  const advice = 'If they log the same requests, each counts twice: keep the lines of only one format.';
  return formats.length > 1 ? [`${name} mixes ${formats.join(' and ')}. ${advice}`] : [];
}

/** Throws if clients were to come from a header that no line has. */
export function doubtNotes(logs: readonly DoubtedLog[], { repeated = [], forwardedField = '' }: LogInput): string[] {
  if (logs.every(({ requests, doubts }) => requests === (doubts['no-header']?.requests ?? 0))) {
    throw new Error(
      `slotgate: no line has ${forwardedField}. In a text log it must be a field after the user agent, or named in --log-format; in JSON, name its key with --forwarded-field.`,
    );
  }
  const notes = Object.entries(WORDINGS).flatMap(([doubt, wording]) => {
    const found = logs.flatMap(({ doubts }) => doubts[doubt as Doubt] ?? []);
    const requests = found.reduce((sum, one) => sum + one.requests, 0);
    return found[0] ? [wording(counted(requests, 'request'), found[0].example, forwardedField)] : [];
  });
  return [
    ...repeated.map((path) => `${path} was named twice, and was read once.`),
    ...logs.flatMap(mixtureNotes),
    ...notes,
  ];
}
