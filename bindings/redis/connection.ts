// Runs scripts through the user's client.
import type { SendCommand } from './options.js';

export interface ScriptCall<T> {
  readonly script: string;
  readonly keys: readonly string[];
  readonly args: readonly string[];
  /** Throws if the reply is not what was asked for. */
  read(reply: unknown[]): T;
}

export function wholeNumbers(reply: unknown): number[] {
  const numbers = Array.isArray(reply) ? reply.map(Number) : [Number.NaN];
  if (!numbers.every(Number.isInteger)) throw new Error('the reply is not what was asked for');
  return numbers;
}

async function sha1(text: string): Promise<string> {
  const digest = await crypto.subtle.digest('SHA-1', new TextEncoder().encode(text));
  return Array.from(new Uint8Array(digest), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

export class Connection {
  commands = 0;
  private readonly sendCommand: SendCommand;
  /** Empty while it is being worked out. */
  private readonly digests: Map<string, string> = new Map();

  constructor(sendCommand: SendCommand) {
    this.sendCommand = sendCommand;
  }

  async run<T>(call: ScriptCall<T>): Promise<T> {
    const digest = this.digestOf(call.script);
    let reply: unknown;
    try {
      reply = await (digest ? this.send('evalsha', digest, call) : this.send('eval', call.script, call));
    } catch (error) {
      if (!digest || !String((error as Error | undefined)?.message ?? error).includes('NOSCRIPT')) throw error;
      reply = await this.send('eval', call.script, call);
    }
    if (!Array.isArray(reply)) throw new Error('sendCommand did not resolve to the reply');
    return call.read(reply);
  }

  /** ioredis 5 finds the keys of a command, to prefix and to route it, only if its name is in lower case. */
  private send(command: 'eval' | 'evalsha', source: string, { keys, args }: ScriptCall<unknown>): Promise<unknown> {
    this.commands++;
    return this.sendCommand([command, source, String(keys.length), ...keys, ...args], keys[0] as string);
  }

  private digestOf(script: string): string | undefined {
    const digest = this.digests.get(script);
    if (digest === undefined) {
      this.digests.set(script, '');
      // Without a digest the source is sent each time, which works too.
      sha1(script).then((found) => this.digests.set(script, found), String);
    }
    return digest;
  }
}
