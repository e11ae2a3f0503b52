// The other side of reader.ts.
import { parentPort, workerData } from 'node:worker_threads';
import { forwardingOf } from './forwarding.js';
import { batchesOf } from './logs/batches.js';
import type { Assignment, Delivery } from './reader.js';

const { paths, flags }: Assignment = workerData;
const forwarding = forwardingOf(flags);
let bytes = 0;
const logs = paths.map((path) =>
  batchesOf(path, forwarding, (read) => {
    bytes += read;
  }),
);

function deliver(log: number, outcome: Pick<Delivery, 'batch' | 'error'>): void {
  const delivery: Delivery = { log, ...outcome, bytes, foundForwarded: forwarding?.found === true };
  parentPort?.postMessage(delivery);
  bytes = 0;
}

parentPort?.on('message', (log: number) => {
  logs[log]?.next().then(
    ({ value }) => deliver(log, { batch: value }),
    ({ message }: Error) => deliver(log, { error: message }),
  );
});
