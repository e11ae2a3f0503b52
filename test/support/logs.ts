import { join } from 'node:path';
import { BatchReader, batchesOf } from '../../bindings/tools/cli/logs/batches.js';
import { readLogs } from '../../bindings/tools/cli/logs/read-logs.js';
import { folderWith } from './cli.js';
import { get } from './sockets.js';

/** Reads `files` as the command does, but in this process. `list` has the requests. */
export async function read(files, layout = {}, forwarding = undefined) {
  const folder = folderWith(files);
  const list = [];
  const logs = Object.keys(files).map((path) => ({
    path,
    batches: batchesOf(join(folder, path), new BatchReader(layout, forwarding), () => {}),
  }));
  const reading = await readLogs({ logs, forwardedField: forwarding?.field }, (request) => list.push(request));
  return { ...reading, list };
}

/** What real servers are asked. They answer 404 for /missing and otherwise 200. */
export const VISITS = [
  ['127.0.0.2', 'GET', '/'],
  ['127.0.0.2', 'GET', '/search?q="red"+hat'],
  ['127.0.0.3', 'POST', '/login'],
  ['127.0.0.2', 'GET', '/missing'],
  ['127.0.0.4', 'GET', '/caf%C3%A9'],
  ['127.0.0.2', 'GET', '/'],
  ['127.0.0.2', 'HEAD', '/'],
].map(([client, method, target]) => ({ client, method, target, status: target === '/missing' ? 404 : 200 }));

export const behindProxy = (client) => client.replace('127.0.0', '203.0.113');

/** The user, the referrer and the agent pose as other clients, and so does the start of the forwarding header. */
export async function visit(port) {
  for (const { client, method, target } of VISITS) {
    const headers = {
      authorization: `Basic ${btoa('x 192.0.2.66 - y:secret')}`,
      referer: '192.0.2.66',
      'user-agent': '192.0.2.66 - - [01/Jan/2020:00:00:00 +0000] "GET /x HTTP/1.1" 500 1 {"ip":"192.0.2.66"}',
      'x-forwarded-for': `192.0.2.66, ${behindProxy(client)}`,
    };
    await get(port, target, { method, headers, from: client });
  }
}

/** Without times, which must be of the last hour, and so in no particular order. */
export const seen = ({ list }) =>
  list
    .filter(({ time }) => Math.abs(Date.now() - time) < 3_600_000)
    .map(({ client, method, target, status }) => `${client.replace('::ffff:', '')} ${method} ${target} ${status}`)
    .sort();

export const sent = (clientOf = (client) => client) =>
  VISITS.map(({ client, method, target, status }) => `${clientOf(client)} ${method} ${target} ${status}`).sort();
