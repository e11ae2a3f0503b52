// How long `snapshot`, `restore` and `configure` take with a million clients. Each figure is the median of three runs.
import { createLimiter, type LimiterOptions } from 'slotgate';

const CLIENTS = 1_000_000;
const NOW = 1_769_472_000_000;
const rate = { limit: 10, window: '1m', maxClients: CLIENTS };
const CASES: Record<string, LimiterOptions> = {
  'The default rule': rate,
  '`slots: 4`': { ...rate, slots: 4 },
  '`log`': { ...rate, algorithm: 'log' },
  '`gcra`': { ...rate, algorithm: 'gcra' },
  'All banned': { rules: [], maxBans: CLIENTS },
};

function medianMs(run: () => unknown): number {
  const times = [0, 1, 2].map(() => {
    const start = performance.now();
    run();
    return Math.round(performance.now() - start);
  });
  return times.sort((a, b) => a - b)[1] as number;
}

console.log('| | MB | `snapshot`, ms | `restore` | `configure` |\n|---|---:|---:|---:|---:|');
for (const [name, options] of Object.entries(CASES)) {
  const limiter = createLimiter(options);
  for (let n = 0; n < CLIENTS; n++) {
    const ip = `10.${n >> 16}.${(n >> 8) & 255}.${n & 255}`;
    if (options.maxBans) limiter.ban(ip, 3_600_000, NOW);
    else limiter.decide(ip, '/', NOW);
  }
  const bytes = limiter.snapshot(NOW);
  const times = [
    () => limiter.snapshot(NOW),
    () => createLimiter(options).restore(bytes, NOW),
    () => limiter.configure(options),
  ].map(medianMs);
  console.log(`| ${[name, Math.round(bytes.length / 1e6), ...times].join(' | ')} |`);
}
