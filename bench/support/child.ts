// A server in a process of its own, so that the load's cost is not counted as the server's.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { buildSync } from 'esbuild';

/** Turns a script into plain JavaScript, which needs no loader and runs on every runtime. Returns its path. */
export function compile(entry: string): string {
  const outfile = entry.replace(/\.ts$/, '.generated.js');
  buildSync({ entryPoints: [entry], outfile, bundle: true, format: 'esm', platform: 'node', packages: 'external' });
  return outfile;
}

export function startChild(entry: string, ...args: string[]): ChildProcess {
  const child = fork(compile(entry), args, { execArgv: [] });
  const kill = (): boolean => child.kill();
  process.once('exit', kill);
  return child.once('exit', () => process.off('exit', kill));
}

export async function ask<Answer>(child: ChildProcess, question: string | object): Promise<Answer> {
  child.send(question);
  return (await once(child, 'message'))[0];
}

export async function listenOnLoopback(server: Server, backlog?: number): Promise<number> {
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog }), 'listening');
  return (server.address() as AddressInfo).port;
}
