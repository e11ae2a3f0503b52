// Stands in for engine/kernel/random.ts. The hash secret breaks ties between clients, so with a random one a test
// of shares could fail by chance. Each test gets the same secrets, whichever others run. FUZZ_SEED gives others.
import { beforeEach } from 'vitest';
import { seeded } from '../../../bench/siege/traffic.js';

let random: () => number;
beforeEach(() => {
  random = seeded(Number(process.env.FUZZ_SEED ?? 1));
});

export const randomBytes = (length) => Uint8Array.from({ length }, () => random() * 256);
