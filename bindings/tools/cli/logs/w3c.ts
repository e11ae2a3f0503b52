// The W3C extended log format of IIS, CloudFront and others, whose `#Fields` lines name its columns.
import type { LogRecord } from './records.js';

/** A prefix may come first. A request cannot pose as a directive, because no row has a space after `#Fields:`. */
const DIRECTIVE = /^([^"#]*[:\s|])??#(Fields|Version|Software|Date|Start-Date|End-Date|Remark):\s(.*)/;

export class W3cTable {
  private columns: string[] = [];
  private date = '';
  /** Whether something, such as a collector, has put a prefix before each line. */
  private isPrefixed = false;

  /** Says whether the line is a directive, and if so follows it. */
  readDirective(line: string): boolean {
    const [, prefix, name, value = ''] = (line.includes('#') && DIRECTIVE.exec(line)) || [];
    if (name === 'Date') this.date = value.split(' ')[0] as string;
    if (name === 'Fields') [this.columns, this.isPrefixed] = [value.trim().split(/\s+/), Boolean(prefix)];
    return name !== undefined;
  }

  recordOf(line: string): LogRecord | undefined {
    const { columns } = this;
    if (columns.length === 0) return undefined;
    let cells: string[] = line.split(line.includes('\t') && !this.isPrefixed ? '\t' : /\s+/);
    if (cells.length !== columns.length) cells = line.match(/"(?:[^"]|"")*"(?!\S)|\S+/g) ?? [];
    if (this.isPrefixed) cells = cells.slice(-columns.length);
    if (cells.length !== columns.length) return undefined;
    const record: LogRecord = Object.create(null);
    for (const [at, column] of columns.entries()) record[column] = cells[at]?.replace(/^"(.*)"$/, '$1');
    record.date ??= this.date;
    return record;
  }
}
