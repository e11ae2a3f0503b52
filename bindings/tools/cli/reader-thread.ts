// The other side of reader.ts.
import { parentPort, workerData } from 'node:worker_threads';
import { forwardingOf } from './forwarding.js';
import { BatchReader, batchesOf } from './logs/batches.js';
import type { Assignment, Delivery } from './reader.js';

const { paths, layout, flags }: Assignment = workerData;
const forwarding = forwardingOf(flags);
let bytes = 0;
const logs = paths.map((path) =>
  batchesOf(path, new BatchReader(layout, forwarding), (read) => {
    bytes += read;
  }),
);

function deliver(log: number, outcome: Pick<Delivery, 'batch' | 'error'>): void {
  const delivery: Delivery = { log, ...outcome, bytes };
  parentPort?.postMessage(delivery);
  bytes = 0;
}

parentPort?.on('message', (log: number) => {
  logs[log]?.next().then(
    ({ value }) => deliver(log, { batch: value }),
    ({ message }: Error) => deliver(log, { error: message }),
  );
});
