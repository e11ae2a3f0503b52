// Saves as fast as it can. Each round bans one more client and counts once for every client, so a mixture of two
// snapshots would show. It prints each round that has been saved.
import { createLimiter } from '../../dist/index.js';
import { persist } from '../../dist/node.js';

const [file, rounds = Infinity] = process.argv.slice(2);
const limiter = createLimiter({ limit: 1e6, window: '1h', algorithm: 'first-hit' });
const saved = persist(limiter, { file, every: '1h' });
for (let round = limiter.bans().length + 1; round <= Number(rounds); round++) {
  limiter.ban(`round ${round}`, '1h');
  for (let n = 0; n < 5000; n++) limiter.decide(`10.0.${n >> 8}.${n & 255}`);
  if (await saved.save()) console.log(round);
}
