import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { HEAD } from '../support/guarded.js';
import { rawClient, until } from '../support/sockets.js';

test('a cluster worker closes and counts the connections over maxConnections', async () => {
  const app = fileURLToPath(new URL('apps/guarded-cluster.js', import.meta.url));
  const primary = spawn(process.execPath, [app], { stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void primary.kill());
  const port = Number.parseInt(String(await once(primary.stdout, 'data')), 10);
  const statsOn = async (client) => {
    client.text = '';
    client.socket.write(HEAD);
    await until(() => client.text.endsWith('}}'));
    return JSON.parse(client.text.split('\r\n\r\n')[1]);
  };
  const held = [rawClient(port), rawClient(port)];
  for (const client of held) await statsOn(client);
  const excess = [rawClient(port), rawClient(port), rawClient(port)];
  await until(() => excess.every(({ closed }) => closed));
  expect(await statsOn(held[0])).toMatchObject({ open: 2, refused: { full: 3 } });
});
