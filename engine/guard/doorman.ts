// Who may open a connection, and what follows from what they do with it.

import type { Judge } from '../judge.js';
import { Counter, clientTable, counterBytes, WITHIN } from '../kernel/counter.js';
import { ALLOW_LISTED, BANNED, DENY_LISTED, Kernel } from '../kernel/kernel.js';
import type { RangeSet } from '../kernel/ranges.js';
import type { EventHook } from '../reports/events.js';
import { OTHER_COUNTRY, PREFERRED_COUNTRY } from './countries.js';
import { Reputation, reputationShape, WORST_PENALTY } from './reputation.js';
import type { ConnectionSettings } from './settings.js';
import type { Fault, GuardStats, TurnedAway } from './stats.js';

/** What the doorman knows of an open connection. */
export interface Ticket {
  /** Undefined for a trusted proxy, a Unix socket or an allow-listed client: none is judged by its address. */
  readonly address: string | undefined;
  readonly allowListed: boolean;
  readonly holdsPlace: boolean;
}

const KNOWN_UNTIL = 0;
/** How many addresses can hold connections where no cap bounds them. */
const UNCAPPED_ADDRESSES = 250_000;

export class Doorman {
  readonly settings: ConnectionSettings;
  open = 0;
  private accepted = 0;
  private readonly refused: GuardStats['refused'] = {
    denied: 0,
    banned: 0,
    full: 0,
    perAddress: 0,
    preference: 0,
    country: 0,
  };
  private readonly faults: GuardStats['faults'] = { slow: 0, empty: 0, broken: 0, oversized: 0, malformed: 0 };
  private readonly judge: Judge;
  private readonly report: (address: string, event: string | number) => void;
  private readonly kernel: Kernel;
  private readonly places: Counter;
  /** A table of their own, so that no flood of strangers displaces them. */
  private readonly known: Counter;
  private readonly reputation: Reputation | undefined;
  private readonly countries: RangeSet | undefined;

  constructor(settings: ConnectionSettings, judge: Judge, report: Doorman['report'], countries: RangeSet | undefined) {
    const { perAddress, prefer, maxClients, maxConnections } = settings;
    const prefixes = judge.policy.settings;
    // Twice the cap, because a closed socket tells of it a moment after it has made room.
    const addresses = !perAddress ? 1 : maxConnections < Infinity ? 2 * maxConnections : UNCAPPED_ADDRESSES;
    const places = clientTable('concurrency', addresses, prefixes, { limit: perAddress?.max ?? 0 });
    const known = clientTable('storage', maxClients, prefixes, { parameter: 8 });
    const reputation = reputationShape(prefer ? maxClients : 1, prefixes);
    this.settings = settings;
    this.judge = judge;
    this.report = report;
    this.countries = countries;
    this.kernel = new Kernel(counterBytes(places) + counterBytes(known) + counterBytes(reputation));
    this.kernel.seed();
    this.places = new Counter(this.kernel, places);
    this.known = new Counter(this.kernel, known);
    this.reputation = prefer && new Reputation(this.kernel, reputation, prefer);
    if (prefer) judge.events.listeners.add(this.noteViolation);
  }

  private readonly noteViolation: EventHook = (event) => {
    if ((event.type !== 'block' && event.type !== 'ban') || !event.enforced) return;
    if (!this.kernel.parse(event.client.replace(/\/\d+$/, ''))) return;
    this.reputation?.mark(event.type === 'ban' ? 'banned' : 'overLimit', Date.now());
  };

  private standingOf(address: string): number {
    const standing = this.judge.policy.screen(address, this.judge.preview(undefined).time);
    return standing === ALLOW_LISTED || this.judge.policy.settings.enforce ? standing : 0;
  }

  /** `address` is undefined for peers that are not judged by it. Without a ticket, close the connection. */
  admit(address: string | undefined): Ticket | undefined {
    const standing = address === undefined ? 0 : this.standingOf(address);
    const judged = standing === ALLOW_LISTED ? undefined : address;
    const objection = judged === undefined ? undefined : this.objectTo(judged, standing);
    if (objection) this.refused[objection]++;
    if (objection && this.settings.enforce) {
      if (objection === 'perAddress') this.penalise(judged as string, 'connection:too-many');
      return undefined;
    }
    this.open++;
    this.judge.connections++;
    if (!objection) this.accepted++;
    const holdsPlace =
      judged !== undefined && this.settings.perAddress !== undefined && this.selectPlace(judged).takePlace();
    return { address: judged, allowListed: standing === ALLOW_LISTED, holdsPlace };
  }

  private selectPlace(address: string): Counter {
    this.kernel.identify(address);
    this.places.selectClient();
    return this.places;
  }

  private objectTo(address: string, standing: number): TurnedAway | undefined {
    if (standing === DENY_LISTED) return 'denied';
    if (standing === BANNED) return 'banned';
    const { perAddress, prefer, countries, maxConnections } = this.settings;
    const connections = this.open + 1;
    const isKnown = this.isKnown(address);
    if (perAddress && connections >= perAddress.busy && !(isKnown && perAddress.exemptKnown)) {
      const places = this.selectPlace(address);
      if (places.checkPlace(true) !== WITHIN)
        return places.size === places.shape.capacity && !places.find() ? 'full' : 'perAddress';
    }
    if (countries && connections >= countries.busy) {
      const country = this.countries?.classOf(address);
      if (country !== PREFERRED_COUNTRY && (country === OTHER_COUNTRY || !countries.allowUnknown)) return 'country';
    }
    if (prefer && this.reputation && connections > prefer.from && !isKnown) {
      // The worse a client, the more places must be left free after it.
      const reserve = Math.floor(
        ((maxConnections - prefer.from) * this.reputation.penalty(Date.now())) / WORST_PENALTY,
      );
      if (maxConnections - connections < reserve) return 'preference';
    }
    return undefined;
  }

  /** The host enforces the cap on all connections. */
  countDropped(): void {
    this.refused.full++;
  }

  leave({ address, holdsPlace }: Ticket): void {
    this.open--;
    this.judge.connections--;
    if (address === undefined) return;
    const places = this.selectPlace(address);
    if (holdsPlace) places.releasePlace();
    this.reputation?.closedConnection();
  }

  /** A request has come. A client that was banned since it connected loses its connection after this one. */
  mayKeepAlive({ address }: Ticket): boolean {
    if (!this.settings.enforce) return true;
    const standing = address === undefined ? 0 : this.standingOf(address);
    return this.open <= this.settings.keepAliveUpTo && standing !== BANNED && standing !== DENY_LISTED;
  }

  mayBeSlow({ address, allowListed }: Ticket): boolean {
    return (
      allowListed || (address !== undefined && this.settings.dataRate?.exemptKnown === true && this.isKnown(address))
    );
  }

  /** The bans hear of it as `status` if there is one, else as `connection:<fault>`. */
  fault(ticket: Ticket | undefined, fault: Fault, status?: number): void {
    this.faults[fault]++;
    if (ticket?.address !== undefined && this.settings.enforce)
      this.penalise(ticket.address, status ?? `connection:${fault}`);
  }

  private penalise(address: string, event: string | number): void {
    // Browsers open connections that they never use, and people cancel downloads.
    if (event !== 'connection:empty' && event !== 'connection:broken') {
      this.kernel.identify(address);
      this.reputation?.mark(
        event === 'connection:slow' ? 'slow' : event === 408 ? 'timedOut' : 'overLimit',
        Date.now(),
      );
    }
    this.report(address, event);
  }

  /** `knownValue` is the value of the field that makes clients known, if the response had it. */
  responded({ address }: Ticket, status: number, contentType: string, knownValue: string | undefined): void {
    if (address === undefined) return;
    if (knownValue !== undefined && (this.settings.known.value?.test(knownValue) ?? true)) this.markKnown(address);
    this.kernel.identify(address);
    this.reputation?.responded(status, contentType);
  }

  /** False for text that is no address. */
  markKnown(address: string): boolean {
    if (!this.kernel.identify(address)) return false;
    this.known.selectClient();
    this.known.store(this.known.visit(), KNOWN_UNTIL, Date.now() + this.settings.known.duration);
    return true;
  }

  /** Makes `address` the kernel's current client. */
  private isKnown(address: string): boolean {
    this.kernel.identify(address);
    this.known.selectClient();
    const entry = this.known.find();
    return entry !== 0 && this.known.load(entry, KNOWN_UNTIL) > Date.now();
  }

  stats(): GuardStats {
    const { open, accepted, refused, faults } = this;
    return { open, addresses: this.places.size, accepted, refused: { ...refused }, faults: { ...faults } };
  }

  close(): void {
    this.judge.events.listeners.delete(this.noteViolation);
  }
}
