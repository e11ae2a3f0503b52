// The limiter's side of its ports.
import type { LimiterCore } from './decide/core.js';
import { reservationOf } from './decide/reservation.js';
import { readAddressSet } from './options/settings.js';
import type { ConnectionsPort, HttpPort, Ports, RuleSettings, ToolsPort } from './ports.js';

export function openPorts(core: LimiterCore): Ports {
  const { events, proxies } = core;
  const port: HttpPort & ConnectionsPort & ToolsPort = {
    get settings() {
      return core.policy.settings;
    },
    get options() {
      return core.policy.options;
    },
    get inFlight() {
      return core.inFlight;
    },
    set inFlight(count) {
      core.inFlight = count;
    },
    get connections() {
      return core.connections;
    },
    set connections(count) {
      core.connections = count;
    },
    get loadSignals() {
      return core.shedding.signals;
    },
    set loadSignals(signals) {
      core.shedding.signals = signals;
    },
    get wantsEvents() {
      return events.wanted;
    },
    warn: (code, message) => events.warnNow(code, message),
    addressSet: readAddressSet,
    trustProxies: (id, isProxy) => void proxies.set(id, isProxy),
    trustEveryPeer() {
      core.trustsEveryPeer = true;
    },
    isTrustedProxy: (peer) => core.trustsEveryPeer || core.isKnownProxy(peer),
    ruleOf({ reason, rule: name, resetMs }) {
      if (reason === 'ban' || reason === 'store') return undefined;
      // A rule with both a rate and a concurrency is two rules of one name, and a concurrency has no time to reset.
      let found: RuleSettings | undefined;
      for (const rule of core.policy.settings.rules) if (rule.name === name && (!found || resetMs === 0)) found = rule;
      return found;
    },
    rulesFor(path, request) {
      const details = core.detailsOf(request);
      return core.policy.selector.rulesFor(path, details, core.loadFor(details)).map(({ name }) => name);
    },
    weightOf: (path, request) => core.policy.selector.weightOf(path, core.detailsOf(request)),
    refundFor: (decision, status, now) => void reservationOf(core, decision)?.refund(now, status),
    checkAccess: (address, now) => core.policy.checkAccess(address, core.preview(now).time),
    steer: (capacity, congestion, sinceMs) => core.shedding.steer(capacity, congestion, sinceMs),
    markKnown: (address, now) => core.markKnown(address, now),
    onKnown(listener) {
      core.knownListeners.add(listener);
      return () => void core.knownListeners.delete(listener);
    },
    emit(event) {
      events.add(event);
      events.flush();
    },
    listen(hook) {
      events.listeners.add(hook);
      return () => void events.listeners.delete(hook);
    },
  };
  const replication: Ports['replication'] = {
    get policy() {
      return core.policy;
    },
    clock: core.clock,
    deciding: core.deciding,
    events,
    attach(hooks) {
      if (hooks && core.replication)
        throw new TypeError('slotgate: the limiter is in a fleet already; close that one first.');
      core.replication = hooks;
    },
    advance: (now) => core.advance(now),
    realign: () => core.realign(),
    detailsOf: (request) => core.detailsOf(request),
    decide: (ip, path, now, request) => core.decide(ip, path, now, request),
    evaluate: (client, path, details, mode) => core.evaluate(client, path, details, mode),
    finish: (draft) => core.finish(draft),
  };
  return { http: port, connections: port, tools: port, replication };
}
