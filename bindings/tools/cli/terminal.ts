// Text for a terminal. Whatever came from a log goes through `printable`.
import type { Reading } from './logs/read-logs.js';

/** Controls, and the invisible characters that reorder or hide text. */
const UNSAFE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const WIDEST_CELL = 60;

const escaped = (text: string): string =>
  text
    .split('')
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .join('');

export const printable = (text: string): string => text.replace(UNSAFE, escaped);

/** JSON that means the same, and is also safe to look at. */
export const printableJson = (value: unknown): string =>
  JSON.stringify(value, null, 2).split('\n').map(printable).join('\n');

export const figure = (value: number): string => value.toLocaleString('en');

export const counted = (count: number, noun: string): string => `${figure(count)} ${noun}${count === 1 ? '' : 's'}`;

export function percentage(part: number, whole: number): string {
  const share = (100 * part) / whole;
  return share > 0 && share < 0.1 ? 'under 0.1%' : `${share.toFixed(1)}%`;
}

export const iso = (time: number): string => new Date(time).toISOString();

/** An ISO time to the second. */
export const moment = (time: string): string => time.replace('T', ' ').replace(/\.\d+Z$/, '');

export const bar = (part: number, whole: number, width: number): string =>
  '#'.repeat(Math.ceil((width * part) / whole));

export interface Table {
  readonly title: string;
  readonly headings: readonly string[];
  readonly rows: readonly (readonly (string | number)[])[];
}

/** Numbers go to the right. A table without rows has no lines. */
export function tableLines({ title, headings, rows }: Table): string[] {
  const shortened = (text: string): string =>
    text.length > WIDEST_CELL ? `${text.slice(0, WIDEST_CELL - 3)}...` : text;
  const cells = [headings, ...rows].map((row) =>
    row.map((cell) => (typeof cell === 'number' ? figure(cell) : shortened(printable(cell)))),
  );
  const widths = headings.map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0)));
  const padded = (cell: string, column: number): string =>
    cell[typeof rows[0]?.[column] === 'number' ? 'padStart' : 'padEnd'](widths[column] ?? 0);
  return rows.length === 0 ? [] : ['', title, ...cells.map((row) => `  ${row.map(padded).join('  ')}`.trimEnd())];
}

const FILES_NAMED = 3;

/** How the logs were read, with a sentence for each way. */
export function sourceSentences({ sources }: Reading): string[] {
  const ways = new Map<string, { files: Set<string>; requests: number }>();
  for (const { file, format, wrappers, client, time, requests } of sources) {
    const around = wrappers.length > 0 ? `, behind ${wrappers.join(' and ')}` : '';
    const way = `${format}${around}. Client from ${client}, time from ${time}.`;
    const known = ways.get(way) ?? { files: new Set(), requests: 0 };
    ways.set(way, { files: known.files.add(file), requests: known.requests + requests });
  }
  return [...ways].map(([way, { files, requests }]) => {
    const others = files.size > FILES_NAMED ? ` and ${counted(files.size - FILES_NAMED, 'other file')}` : '';
    return `Read ${counted(requests, 'request')} in ${[...files].slice(0, FILES_NAMED).join(', ')}${others} as ${way}`;
  });
}

/** Every reason to distrust the figures, as sentences. */
export function readingNotes({ skipped, firstSkipped, late, notes }: Reading): string[] {
  return [
    ...notes,
    ...(skipped > 0
      ? [
          `Skipped ${counted(skipped, 'unreadable line')}${skipped > firstSkipped.length ? `; the first ${firstSkipped.length} follow` : ''}.`,
        ]
      : []),
    ...firstSkipped.map(({ file, line, cause, excerpt }) => `Line ${line} of ${file} is ${cause}: ${excerpt}`),
    ...(late > 0
      ? [
          `${counted(late, 'request')} came too far out of order and counted as if no time had passed. Pass logs as separate files, not joined.`,
        ]
      : []),
  ];
}

export const noteLines = (notes: readonly string[]): string[] =>
  notes.length > 0 ? ['', 'Notes', ...notes.map((note) => `  ${printable(note)}`)] : [];

/** JSON with each list of strings on one line. */
export const compactJson = (json: string): string =>
  json.replace(/\[\n(?: *"(?:[^"\\\n]|\\.)*",?\n)+ *\]/g, (list) =>
    list.replace(/(,?)\n */g, (_, comma) => comma && ', '),
  );
