// One cluster worker under a guard. Prints its port, and serves the guard's statistics.
import cluster from 'node:cluster';
import http from 'node:http';
import { createLimiter } from 'slotgate';
import { guard } from 'slotgate/node';

if (cluster.isPrimary) cluster.fork();
else {
  const server = http.createServer((_request, response) => response.end(JSON.stringify(watch.stats())));
  const watch = guard(server, createLimiter({ rules: [] }), { maxConnections: 2 });
  server.listen(0, '127.0.0.1', () => console.log(server.address().port));
}
