import { parentPort, workerData } from 'node:worker_threads';
import { forwardingOf } from './forwarding.js';
import { readLot } from './logs/lots.js';

const forwarding = forwardingOf(workerData);
parentPort?.on('message', (text: string) => parentPort?.postMessage(readLot(text, forwarding)));
