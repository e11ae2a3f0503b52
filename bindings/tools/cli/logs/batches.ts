// Many lines at once, as plain data that can pass between threads.

import { withoutPort } from '../../../without-port.js';
import type { ClientNumbers } from '../tallies/client-numbers.js';
import { isAddress } from './clients.js';
import type { Entry } from './entry.js';
import { EntryReader, type Layout } from './entry-reader.js';
import { COMMON } from './formats.js';
import { type Forwarding, HeaderFinder } from './forwarded.js';
import { LONGEST_LINE, linesOf } from './lines.js';
import { decoded, findString } from './records.js';
import { type LoggedRequest, type PackedRequests, pack } from './reorder.js';
import { commonTime, isPlausible } from './timestamps.js';
import { nameOf, withoutColors } from './wrappers.js';

export const LINES_NAMED = 5;
const EXCERPT_LENGTH = 80;

/** How some of a log's requests were read. */
export interface Source {
  format: string;
  /** What was peeled off, outermost first. */
  wrappers: string[];
  /** The fields that the client and the time came from. */
  client: string;
  time: string;
  requests: number;
}

/** Requests that were counted, but may not be what they seem. */
export type Doubt = 'not-an-address' | 'implausible-time' | 'no-header' | 'header-ignored';

export interface Batch {
  lines: number;
  requests: PackedRequests;
  skipped: number;
  /** Numbered from the batch's start. */
  firstSkipped: { line: number; cause: string; excerpt: string }[];
  sources: Source[];
  doubts: Partial<Record<Doubt, { requests: number; example: string }>>;
}

/** Nearly every line of a plain log: an address, no user, and nothing escaped or outside ASCII in the request. */
const USUAL =
  /(\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}|(?:[23][\da-f]{3}:[\da-f:]+|::1|::ffff:[\d.]+)) - - \[([^\]\n]{26})\] "([A-Z]+) ([!#-[\]-~]+) HTTP\/[\d.]+" (\d{3}) /y;

function readUsual(text: string, start: number): LoggedRequest | undefined {
  USUAL.lastIndex = start;
  const usual = USUAL.exec(text);
  const time = usual ? commonTime(usual[2] as string) : Number.NaN;
  if (!usual || !isPlausible(time)) return undefined;
  return {
    time,
    client: usual[1] as string,
    method: usual[3] as string,
    target: usual[4] as string,
    status: Number(usual[5]),
  };
}

/** Gathers one batch's sources and doubts. */
class Findings {
  readonly sources = new Map<string, Source>();
  readonly doubts: Batch['doubts'] = {};

  addSource(format: string, wrappers: string[], client: string, time: string, requests: number): void {
    const id = `${format}|${wrappers}|${client}|${time}`;
    const source = this.sources.get(id);
    if (source) source.requests += requests;
    else if (requests > 0) this.sources.set(id, { format, wrappers, client, time, requests });
  }

  addDoubt(doubt: Doubt, example: string): void {
    this.doubts[doubt] ??= { requests: 0, example: example.slice(0, EXCERPT_LENGTH) };
    this.doubts[doubt].requests++;
  }
}

/** Reads one log. What a line means may depend on those before it. */
export class BatchReader {
  private readonly clients: ClientNumbers | undefined;
  private readonly reader: EntryReader;
  private readonly forwarding: (Forwarding & { finder: HeaderFinder }) | undefined;
  /** In the order of their lines. Entries become requests at the batch's end, when the header's place is known. */
  private pending: (LoggedRequest | Entry)[] = [];
  /** Whether the latest entry was in the common format with nothing around it, so that the short way is safe. */
  private isPlain = false;

  constructor(layout: Layout, forwarding: Forwarding | undefined, clients?: ClientNumbers) {
    this.clients = clients;
    this.forwarding = forwarding && { ...forwarding, finder: new HeaderFinder(forwarding.field) };
    this.reader = new EntryReader(layout, (entry) => {
      this.isPlain = !forwarding && entry.format === COMMON && entry.wrappers.length === 0;
      this.pending.push(entry);
    });
  }

  /** `text` has one character per byte. */
  read(text: string): Batch {
    const firstSkipped: Batch['firstSkipped'] = [];
    let [lines, skipped] = [0, 0];
    for (let start = 0, end = 0; start <= text.length; start = end + 1) {
      end = text.indexOf('\n', start);
      if (end < 0) end = text.length;
      lines++;
      const usual = this.isPlain && end - start <= LONGEST_LINE && readUsual(text, start);
      if (usual) {
        this.pending.push(usual);
        continue;
      }
      const line = text.slice(start, end);
      const cause = this.reader.read(line.length > LONGEST_LINE ? line : decoded(line));
      if (cause && skipped++ < LINES_NAMED) {
        const excerpt = withoutColors(decoded(line)).slice(0, EXCERPT_LENGTH);
        firstSkipped.push({ line: lines, cause, excerpt });
      }
    }
    return { lines, skipped, firstSkipped, ...this.takeRequests() };
  }

  /** What was still waiting for further lines. */
  finish(): Batch {
    const cause = this.reader.finish();
    const firstSkipped = cause ? [{ line: 0, cause, excerpt: 'the log ends inside an entry' }] : [];
    return { lines: 0, skipped: firstSkipped.length, firstSkipped, ...this.takeRequests() };
  }

  private takeRequests(): Pick<Batch, 'requests' | 'sources' | 'doubts'> {
    const { pending } = this;
    this.pending = [];
    this.forwarding?.finder.choosePlace(pending as Entry[]);
    const findings = new Findings();
    let usual = 0;
    const requests = pending.map((item) => {
      if ('format' in item) return this.requestOf(item, findings);
      usual++;
      return item;
    });
    findings.addSource(COMMON.name, [], 'remote_addr', 'time_local', usual);
    return { requests: pack(requests, this.clients), sources: [...findings.sources.values()], doubts: findings.doubts };
  }

  private requestOf(entry: Entry, findings: Findings): LoggedRequest {
    const { format, wrappers, time, method, target, status } = entry;
    const client = this.clientOf(entry, findings);
    if (!isAddress(client.value)) findings.addDoubt('not-an-address', client.value);
    if (!isPlausible(time.value)) findings.addDoubt('implausible-time', new Date(time.value).toISOString());
    findings.addSource(format.name, wrappers.map(nameOf), client.key, time.key, 1);
    return { time: time.value, client: client.value, method, target, status };
  }

  private clientOf(entry: Entry, findings: Findings): Entry['client'] {
    const { forwarding } = this;
    if (!forwarding) return entry.client;
    const logged = findString(entry.record, entry.format.keys.peer) ?? entry.client;
    const peer = { key: logged.key, value: withoutPort(logged.value) };
    const header = forwarding.finder.find(entry);
    const client = header && withoutPort(forwarding.clientOf(peer.value, header.value));
    if (header && client && (client !== peer.value || header.value.endsWith(client)))
      return { key: header.key, value: client };
    findings.addDoubt(header ? 'header-ignored' : 'no-header', peer.value);
    return peer;
  }
}

export async function* batchesOf(
  path: string,
  reader: BatchReader,
  onBytes: (bytes: number) => void,
): AsyncGenerator<Batch> {
  for await (const text of linesOf(path, onBytes)) yield reader.read(text);
  yield reader.finish();
}
