// The addresses that contestants are given. Making them is never timed.
import { Buffer } from 'node:buffer';
import { ipv4Of, ipv6Of, scramble } from '../support/random.js';

export interface TrafficShape {
  readonly clients: number;
  readonly family: 4 | 6;
  /** Fresh strings are new for each request, as from a header. Reused ones keep the runtime's cached hash. */
  readonly strings: 'fresh' | 'reused';
}

const scratch = Buffer.alloc(64);

/** A new, flat string, as an HTTP parser makes it. */
export const freshCopy = (text: string): string => scratch.toString('latin1', 0, scratch.write(text, 'latin1'));

export class Traffic {
  private readonly shape: TrafficShape;
  private readonly addresses: string[];
  private drawn = 0;
  private strangers = 0;

  constructor(shape: TrafficShape) {
    this.shape = shape;
    this.addresses = Array.from({ length: shape.clients }, (_, client) => this.addressOf(client));
  }

  private addressOf(client: number): string {
    return freshCopy(this.shape.family === 4 ? ipv4Of(client) : ipv6Of(client));
  }

  private serve(address: string): string {
    return this.shape.strings === 'fresh' ? freshCopy(address) : address;
  }

  everyone(): string[] {
    return this.addresses.map((address) => this.serve(address));
  }

  /** Known clients, each as likely as any other. */
  draw(count: number): string[] {
    const { addresses } = this;
    return Array.from({ length: count }, () => this.serve(addresses[scramble(++this.drawn) % addresses.length] ?? ''));
  }

  neverSeen(count: number): string[] {
    return Array.from({ length: count }, () => this.addressOf(this.shape.clients + this.strangers++));
  }
}
