import { statSync } from 'node:fs';
import { STANDARD_INPUT } from './logs/lines.js';
import { figure } from './terminal.js';

const QUIET_MS = 2000;

/** Tells standard error how far a long run is: in place on a terminal, else in a line now and then. */
export class Progress {
  private readonly total: number;
  private bytes = 0;
  private nextAt = Date.now() + QUIET_MS;
  private shown = false;

  constructor(paths: readonly string[]) {
    // A pipe has no size, and then no share can be given.
    const sizeOf = (path: string): number =>
      (path !== STANDARD_INPUT && statSync(path, { throwIfNoEntry: false })?.size) || Number.NaN;
    this.total = paths.reduce((sum, path) => sum + sizeOf(path), 0);
  }

  advance(bytes: number): void {
    this.bytes += bytes;
    if (Date.now() < this.nextAt) return;
    const { stderr } = process;
    const share = this.total > 0 ? ` (${Math.min(Math.floor((100 * this.bytes) / this.total), 100)}%)` : '';
    const line = `Read ${figure(Math.round(this.bytes / 1e6))} MB${share}`;
    stderr.write(stderr.isTTY ? `\r${line}` : `${line}\n`);
    this.nextAt = Date.now() + (stderr.isTTY ? 200 : 5000);
    this.shown = true;
  }

  finish(): void {
    if (this.shown && process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  }
}
