// npm run bench:files [-- countries.csv]. How fast logs are replayed, and a country file is loaded.
import { spawnSync } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createLimiter } from 'slotgate';
import { guard } from 'slotgate/node';
import { figure, machine, median, printTable } from './support/figures.js';
import { ipv4Of, scramble } from './support/random.js';

const LINES_PER_SECOND = 200;
const AGENT = 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36';
const PRINT_PEAK = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';

/** A tenth of the lines are a flooder's, the rest from 50,000 clients. Each is logged up to 10 s late. */
function line(index: number): string {
  const random = scramble(index + 1);
  const time = new Date(Date.UTC(2026, 0, 1) + (index / LINES_PER_SECOND - (random % 11)) * 1000).toUTCString();
  const stamp = time.replace(/^\w+, (\d+) (\w+) (\d+) (\S+) GMT/, '$1/$2/$3:$4 +0000');
  const client = ipv4Of(index % 10 ? random % 50_000 : 0);
  return `${client} - - [${stamp}] "GET /products/${random % 3000}?from=${index} HTTP/1.1" 200 5120 "https://shop.example/" "${AGENT}"\n`;
}

function replayRow(path: string, lines: number): string[] {
  for (let first = 0; first < lines; first += 10_000)
    appendFileSync(path, Array.from({ length: 10_000 }, (_, at) => line(first + at)).join(''));
  const runs = Array.from({ length: 3 }, () => {
    const start = performance.now();
    const { stdout, stderr } = spawnSync(
      process.execPath,
      ['--import', PRINT_PEAK, 'dist/cli.js', 'replay', path, '--limit', '60', '--json'],
      { encoding: 'utf8' },
    );
    const seconds = (performance.now() - start) / 1000;
    if (JSON.parse(stdout).requests !== lines) throw new Error(`Lines were lost: ${stdout}`);
    return { seconds, kibibytes: Number(stderr.trim().split('\n').at(-1)) };
  });
  const seconds = median(runs.map((run) => run.seconds));
  const rate = lines / seconds;
  return [figure(lines), figure(seconds, 2), figure(rate), figure(median(runs.map((run) => run.kibibytes)) / 1024)];
}

console.log(`Node ${process.versions.node} on ${machine()}`);
const [countries] = process.argv.slice(2);
if (countries) {
  const start = performance.now();
  guard(createServer(), createLimiter({ rules: [] }), {
    countries: { file: countries, prefer: ['US', 'DE', 'CH'], allowUnknown: true },
  });
  const ms = performance.now() - start;
  console.log(`\nThe country file loaded in ${figure(ms)} ms.`);
}
const folder = mkdtempSync(join(tmpdir(), 'slotgate-'));
try {
  const rows = [1_000_000, 10_000_000].map((lines) => replayRow(join(folder, `${lines}.log`), lines));
  printTable('Replay of combined-format logs, start-up included, medians of 3 runs', [
    ['Lines', 'Seconds', 'Lines a second', 'Peak MiB'],
    ...rows,
  ]);
} finally {
  rmSync(folder, { recursive: true });
}
