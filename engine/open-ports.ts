// The limiter's side of its ports.
import type { Internals } from './internals.js';
import { ALLOW_LISTED, BANNED, DENY_LISTED } from './kernel/kernel.js';
import type { ConnectionsPort, HttpPort, Ports, ToolsPort } from './ports.js';

export function openPorts(internals: Internals): Ports {
  const { judge, proxies } = internals;
  const port: HttpPort & ConnectionsPort & ToolsPort = {
    get settings() {
      return judge.policy.settings;
    },
    get options() {
      return judge.policy.options;
    },
    get inFlight() {
      return internals.inFlight;
    },
    set inFlight(count) {
      internals.inFlight = count;
      judge.inFlight = count;
    },
    get connections() {
      return judge.connections;
    },
    set connections(count) {
      judge.connections = count;
    },
    get wantsEvents() {
      return judge.events.wanted;
    },
    warn: (code, message) => judge.events.warnNow(code, message),
    addressSet: internals.readAddressSet,
    trustProxies: (id, isProxy) => void proxies.set(id, isProxy),
    isTrustedProxy: (peer) => [...proxies.values()].some((isProxy) => isProxy(peer)),
    ruleOf({ reason, rule: name, limit, resetMs }) {
      if (reason === 'ban' || reason === 'store') return undefined;
      const named = judge.policy.rules.filter((rule) => rule.name === name && rule.limit === limit);
      return named.at(resetMs === 0 ? -1 : 0)?.settings;
    },
    rulesFor: (path, request) =>
      judge.weighing.matched.slice(0, judge.weighing.match(path, request)).map(({ name }) => name),
    refundFor: internals.refundFor,
    checkAccess(address, now) {
      const access = judge.policy.screen(address, judge.preview(now).time);
      return access === ALLOW_LISTED
        ? 'allow'
        : access === DENY_LISTED
          ? 'deny'
          : access === BANNED
            ? 'ban'
            : undefined;
    },
    emit(event) {
      judge.events.add(event);
      judge.events.flush();
    },
    listen(hook) {
      judge.events.listeners.add(hook);
      return () => void judge.events.listeners.delete(hook);
    },
  };
  return { http: port, connections: port, tools: port };
}
