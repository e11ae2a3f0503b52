// A redis-server of our own on loopback, for benchmarks and tests.
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { listenOnLoopback } from './child.js';

export async function freePort(): Promise<number> {
  const server = createServer();
  const port = await listenOnLoopback(server);
  await once(server.close(), 'close');
  return port;
}

export class RedisServer {
  readonly port: number;
  private readonly args: string[];
  private readonly folder: string = mkdtempSync(join(tmpdir(), 'slotgate-redis-'));
  private child: ChildProcess | undefined = undefined;
  private readonly killNow = (): void => void this.child?.kill('SIGKILL');

  constructor(port: number, args: string[] = []) {
    this.port = port;
    this.args = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', '--dir', this.folder, ...args];
    process.once('exit', this.killNow);
  }

  async start(): Promise<this> {
    const child = spawn('redis-server', this.args, { stdio: ['ignore', 'pipe', 'inherit'] });
    this.child = child;
    await new Promise((resolve, reject) => {
      let log = '';
      child.stdout.on('data', (data) => {
        log += data;
        if (log.includes('Ready to accept connections')) resolve(undefined);
      });
      child.once('exit', () => reject(new Error(`redis-server stopped:\n${log}`)));
      child.once('error', () => reject(new Error('redis-server is missing. On Debian: apt-get install redis-server')));
    });
    return this;
  }

  async cli(...args: string[]): Promise<string> {
    return (await promisify(execFile)('redis-cli', ['-p', String(this.port), ...args])).stdout.trim();
  }

  signal(name: 'SIGSTOP' | 'SIGCONT'): void {
    this.child?.kill(name);
  }

  async kill(): Promise<void> {
    const { child } = this;
    this.child = undefined;
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  async remove(): Promise<void> {
    await this.kill();
    process.off('exit', this.killNow);
    rmSync(this.folder, { recursive: true, force: true });
  }
}

export const startRedis = async (): Promise<RedisServer> => new RedisServer(await freePort()).start();

export async function startCluster(): Promise<RedisServer[]> {
  const nodes: RedisServer[] = [];
  for (let count = 0; count < 3; count++) {
    const args = ['--cluster-enabled', 'yes', '--cluster-port', String(await freePort())];
    nodes.push(await new RedisServer(await freePort(), args).start());
  }
  await nodes[0]?.cli('--cluster', 'create', ...nodes.map(({ port }) => `127.0.0.1:${port}`), '--cluster-yes');
  for (const node of nodes) while (!(await node.cli('cluster', 'info')).includes('cluster_state:ok')) await sleep(50);
  return nodes;
}
