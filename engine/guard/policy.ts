// Who may open a connection, and what follows from what they do with it. Callers give the time.
import { ClientTable } from '../kernel/client-table.js';
import type { Access, AddressSet, ConnectionsPort } from '../ports.js';
import type { LimiterEvent } from '../reports/events.js';
import { OTHER_COUNTRY, PREFERRED_COUNTRY } from './countries.js';
import { DropEvents } from './drop-events.js';
import { KnownClients } from './known.js';
import { Reputation, WORST_PENALTY } from './reputation.js';
import type { ConnectionSettings } from './settings.js';
import type { Fault, GuardStats, TurnedAway } from './stats.js';

/** What the policy knows of an open connection. */
export interface ConnectionInfo {
  /** The other end's address, for events. Empty on a Unix socket. */
  readonly peer: string;
  /** Undefined for a trusted proxy, a Unix socket or an allowlisted client: none is limited by its address. */
  readonly address: string | undefined;
  readonly allowlisted: boolean;
  /** Whether it counts towards `maxConnectionsPerIp`. */
  readonly holdsPermit: boolean;
  /** Why a dry run would have refused it. */
  readonly wouldRefuse: TurnedAway | undefined;
}

export interface ResponseFacts {
  readonly status: number;
  readonly contentType: string;
  /** The value of the header that makes clients known, if the response had it. */
  readonly knownValue: string | undefined;
  /** Whether the application has authenticated the request. */
  readonly hasUser: boolean;
}

/** Tells the ban tiers of a status or a named event. */
export type Report = (address: string, event: string | number, now: number, target: string | undefined) => void;

/** The one field of a row in the table of open connections. */
const OPEN = 0;
/** How many addresses can hold connections where no cap bounds them. */
const UNCAPPED_ADDRESSES = 250_000;

export class ConnectionPolicy {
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
  private readonly port: ConnectionsPort;
  private readonly report: Report;
  private readonly events: DropEvents;
  private readonly openByAddress: ClientTable;
  private readonly known: KnownClients;
  private readonly reputation: Reputation | undefined;
  private readonly countries: AddressSet | undefined;
  private readonly stopListening: (() => void) | undefined;
  private readonly stopHearingOfKnown: () => void;

  constructor(settings: ConnectionSettings, port: ConnectionsPort, report: Report, countries: AddressSet | undefined) {
    const { perAddress, prefer, maxClients, maxConnections } = settings;
    // Twice the cap, because a closed socket tells of it a moment after it has made room.
    const addresses = !perAddress ? 1 : maxConnections < Infinity ? 2 * maxConnections : UNCAPPED_ADDRESSES;
    this.settings = settings;
    this.port = port;
    this.report = report;
    this.countries = countries;
    this.events = new DropEvents(port, settings.enforce);
    this.openByAddress = new ClientTable(addresses, 1, port.settings);
    this.known = new KnownClients(maxClients, port.settings);
    this.reputation = prefer && new Reputation(maxClients, port.settings, prefer);
    this.stopListening = prefer && port.listen((event) => this.noteViolation(event));
    this.stopHearingOfKnown = port.onKnown((client, now) => this.known.add(client, now + settings.known.duration));
  }

  private noteViolation(event: LimiterEvent): void {
    if ((event.type !== 'block' && event.type !== 'ban') || !event.enforced) return;
    const address = event.client.replace(/\/\d+$/, '');
    if (this.openByAddress.networkOf(address) === undefined) return;
    this.reputation?.mark(address, event.type === 'ban' ? 'banned' : 'overLimit', event.time);
  }

  /** A limiter in a dry run denies and bans nobody. */
  private accessOf(address: string, now: number): Access {
    const access = this.port.checkAccess(address, now);
    return access === 'allow' || this.port.settings.enforce ? access : undefined;
  }

  /** A proxy is not limited by its address, nor is an empty `peer`. Without a result, close the connection. */
  admit(peer: string, isProxy: boolean, now: number): ConnectionInfo | undefined {
    const access = isProxy || !peer ? undefined : this.accessOf(peer, now);
    const address = isProxy || !peer || access === 'allow' ? undefined : peer;
    const isFull = this.open >= this.settings.maxConnections;
    const reason = (address && this.rejectReason(address, access, now)) || (isFull ? 'full' : undefined);
    if (reason) this.countRefusal(peer, reason, now);
    if (reason && this.settings.enforce) {
      if (reason === 'perAddress') this.penalize(address as string, 'connection:too-many', now);
      return undefined;
    }
    this.open++;
    this.port.connections++;
    if (!reason) this.accepted++;
    const holdsPermit = address !== undefined && this.settings.perAddress !== undefined && this.takePermit(address);
    return { peer, address, allowlisted: access === 'allow', holdsPermit, wouldRefuse: reason };
  }

  /** A row stands for open sockets, so none may be evicted to make room. */
  private hasRoomFor(address: string): boolean {
    const table = this.openByAddress;
    return table.size < table.capacity || table.find(address) !== 0;
  }

  private openFrom(address: string): number {
    const row = this.openByAddress.find(address);
    return row ? this.openByAddress.get(row, OPEN) : 0;
  }

  private takePermit(address: string): boolean {
    if (!this.hasRoomFor(address)) return false;
    const table = this.openByAddress;
    const row = table.visit(address);
    table.set(row, OPEN, table.get(row, OPEN) + 1);
    return true;
  }

  private releasePermit(address: string): void {
    const table = this.openByAddress;
    const row = table.find(address);
    const left = table.get(row, OPEN) - 1;
    if (left > 0) table.set(row, OPEN, left);
    else table.remove(address);
  }

  private rejectReason(address: string, access: Access, now: number): TurnedAway | undefined {
    if (access === 'deny') return 'denied';
    if (access === 'ban') return 'banned';
    const { perAddress, prefer, countries, maxConnections } = this.settings;
    const connections = this.open + 1;
    const isKnown = this.known.has(address, now);
    if (perAddress && connections >= perAddress.busy && !(isKnown && perAddress.exemptKnown)) {
      if (!this.hasRoomFor(address)) return 'full';
      if (this.openFrom(address) >= perAddress.max) return 'perAddress';
    }
    if (countries && connections >= countries.busy) {
      const country = this.countries?.classOf(address);
      if (country !== PREFERRED_COUNTRY && (country === OTHER_COUNTRY || !countries.allowUnknown)) return 'country';
    }
    if (prefer && this.reputation && connections > prefer.from && connections <= maxConnections && !isKnown) {
      // The worse a client, the more connections must be left free after it.
      const penalty = this.reputation.penalty(address, now);
      const reserve = Math.floor(((maxConnections - prefer.from) * penalty) / WORST_PENALTY);
      if (maxConnections - connections < reserve) return 'preference';
    }
    return undefined;
  }

  countRefusal(address: string, reason: TurnedAway, now: number): void {
    this.refused[reason]++;
    this.events.raise(address, reason, now);
  }

  /** Why a client may not keep the connections that it has, if it may not. */
  shutOutReason(address: string, now: number): 'denied' | 'banned' | undefined {
    const access = this.accessOf(address, now);
    return access === 'deny' ? 'denied' : access === 'ban' ? 'banned' : undefined;
  }

  leave({ address, holdsPermit }: ConnectionInfo): void {
    this.open--;
    this.port.connections--;
    if (address === undefined) return;
    if (holdsPermit) this.releasePermit(address);
    this.reputation?.closedConnection(address);
  }

  /** A request has come. A client that was banned since it connected loses its connection after this one. */
  mayKeepAlive({ address }: ConnectionInfo, now: number): boolean {
    if (!this.settings.enforce) return true;
    return this.open <= this.settings.keepAliveUpTo && !(address && this.shutOutReason(address, now));
  }

  mayBeSlow({ address, allowlisted }: ConnectionInfo, now: number): boolean {
    if (address === undefined) return allowlisted;
    return this.settings.dataRate?.exemptKnown === true && this.known.has(address, now);
  }

  /** The bans hear of it as `status` if there is one, else as `connection:<fault>`. `target` is that of the request at fault. */
  fault({ address }: ConnectionInfo, fault: Fault, status: number | undefined, now: number, target?: string): void {
    this.faults[fault]++;
    if (address !== undefined && this.settings.enforce)
      this.penalize(address, status ?? `connection:${fault}`, now, target);
  }

  /** A fault for which the server ends the request or the connection. */
  drop(
    info: ConnectionInfo,
    fault: Exclude<Fault, 'broken'>,
    status: number | undefined,
    now: number,
    target?: string,
  ): void {
    this.events.raise(info.peer, fault, now);
    this.fault(info, fault, status, now, target);
  }

  private penalize(address: string, event: string | number, now: number, target?: string): void {
    // Browsers open connections that they never use, and people cancel downloads.
    if (event !== 'connection:empty' && event !== 'connection:broken') {
      const mark = event === 'connection:slow' ? 'slow' : event === 408 ? 'timedOut' : 'overLimit';
      this.reputation?.mark(address, mark, now);
    }
    this.report(address, event, now, target);
  }

  responded({ address }: ConnectionInfo, response: ResponseFacts, now: number): void {
    if (address === undefined) return;
    const { value, authenticated } = this.settings.known;
    const { knownValue } = response;
    if ((authenticated && response.hasUser) || (knownValue !== undefined && (value?.test(knownValue) ?? true)))
      this.markKnown(address, now);
    this.reputation?.responded(address, response.status, response.contentType);
  }

  /** False for a string that is no address. */
  markKnown(address: string, now: number): boolean {
    const isAddress = this.known.add(address, now + this.settings.known.duration);
    if (isAddress) this.port.markKnown(address, now);
    return isAddress;
  }

  stats(): GuardStats {
    const { open, accepted, refused, faults } = this;
    return { open, addresses: this.openByAddress.size, accepted, refused: { ...refused }, faults: { ...faults } };
  }

  close(): void {
    this.stopListening?.();
    this.stopHearingOfKnown();
  }
}
