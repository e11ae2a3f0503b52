// Reads a request out of a record whose format is known.

import { withoutPort } from '../../../without-port.js';
import { addressEnding, itemsOf } from './clients.js';
import type { FieldKeys, Format } from './formats.js';
import {
  type Found,
  findStatus,
  findString,
  findTime,
  type LogRecord,
  splitRequestLine,
  unescaped,
} from './records.js';
import { isPlausible } from './timestamps.js';
import { timeOf, type Wrapper } from './wrappers.js';

/** A request as it was logged, before any proxy is looked behind. */
export interface Entry {
  readonly format: Format;
  readonly wrappers: readonly Wrapper[];
  readonly record: LogRecord;
  readonly client: Found<string>;
  /** The addresses before the client, where its field holds a list. */
  readonly earlierHops: string | undefined;
  readonly time: Found<number>;
  readonly method: string;
  readonly target: string;
  status: number;
}

/** The entry, or what the record lacks. `named` are the user's keys, which replace the format's. */
export function entryOf(
  format: Format,
  record: LogRecord,
  wrappers: readonly Wrapper[],
  named: FieldKeys = {},
): Entry | string {
  const { keys } = format;
  const logged =
    findString(record, named.client ?? keys.client) ?? (named.client ? undefined : findString(record, keys.forwarded));
  const hops = /[,"]/.test(logged?.value ?? '') ? itemsOf(logged?.value ?? '') : [logged?.value];
  // Of a list, only the last address was seen by a proxy. The others are claims.
  const last = hops.pop();
  if (!logged || !last || last === '-') return `in ${format.name}, but names no client`;
  const own = findTime(record, named.time ?? keys.time);
  const time = named.time || (own && isPlausible(own.value)) ? own : (timeOf(wrappers) ?? own);
  if (!time) return `in ${format.name}, but has no time that can be read`;

  const stringAt = (names: readonly string[] | undefined): string =>
    unescaped(findString(record, names)?.value ?? '', format.escape);
  const given = stringAt(named.target ?? keys.target);
  // --path-field may name a whole request line.
  const isLine = given.includes(' ') && splitRequestLine(given)[0] !== '';
  const [method, target] = splitRequestLine(isLine ? given : stringAt(keys.request));
  return {
    format,
    wrappers,
    record,
    client: { key: logged.key, value: addressEnding(last) ?? withoutPort(last) },
    earlierHops: hops.length > 0 ? hops.join(',') : undefined,
    time,
    method: stringAt(named.method ?? keys.method) || method,
    target: (!isLine && given) || target || stringAt(keys.path),
    status: findStatus(record, named.status ?? keys.status),
  };
}
