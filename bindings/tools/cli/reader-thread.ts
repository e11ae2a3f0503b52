// The other side of reader.ts.
import { parentPort, workerData } from 'node:worker_threads';
import { forwardingOf } from './forwarding.js';
import { BatchReader, batchesOf } from './logs/batches.js';
import type { Assignment, Delivery } from './reader.js';
import { ClientNumbers } from './tallies/client-numbers.js';

const { paths, layout, flags, prefixes }: Assignment = workerData;
const forwarding = forwardingOf(flags);
const clients = new ClientNumbers(prefixes);
let bytes = 0;
const logs = paths.map((path) =>
  batchesOf(path, new BatchReader(layout, forwarding, clients), (read) => {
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
