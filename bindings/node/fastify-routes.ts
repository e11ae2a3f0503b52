// Which rules apply to a Fastify route.
import type { FastifyInstance } from 'fastify';
import { Fields, type HttpPort } from '../../engine/ports.js';
import { ruleNames } from '../http/options.js';

/** What a route can have in `config.slotgate`. `false` leaves its requests unjudged. */
export type RouteOptions = { rules?: readonly string[] } | false;

interface RouteConfig {
  slotgate?: unknown;
  rateLimit?: unknown;
  url?: string;
}

interface Registration {
  readonly port: HttpPort;
  readonly rules: readonly string[] | undefined;
}

/** An instance has the plugin's registrations under this key, and the scopes within it inherit them. */
const REGISTRATIONS = Symbol.for('slotgate.registrations');

type Scope = FastifyInstance & { [REGISTRATIONS]?: readonly Registration[] };

export class Routes {
  private readonly own: Registration;
  private readonly chosen = new WeakMap<object, readonly string[] | undefined>();

  constructor(own: Registration) {
    this.own = own;
  }

  register(app: Scope): void {
    app[REGISTRATIONS] = [...(app[REGISTRATIONS] ?? []), this.own];
  }

  /** Undefined for every rule, and false for a route that is left alone. Throws if the route names an unknown rule. */
  rulesOf(scope: Scope, config: RouteConfig | undefined, url = config?.url): readonly string[] | undefined | false {
    if (config?.rateLimit !== undefined && !scope.hasDecorator('rateLimit')) {
      this.own.port.warn(
        'leftover-rate-limit',
        `the route ${url} has config.rateLimit, which is @fastify/rate-limit's and limits nothing here. ` +
          "Give the limiter a rule, and choose it with config: { slotgate: { rules: ['its name'] } }.",
      );
    }
    if (config?.slotgate === undefined) return this.own.rules;
    if (config.slotgate === false) return false;
    if (!this.chosen.has(config)) this.chosen.set(config, this.choose(scope, config, url));
    return this.chosen.get(config);
  }

  private choose(scope: Scope, config: RouteConfig, url: string | undefined): readonly string[] | undefined {
    const { port, rules } = this.own;
    const registrations = scope[REGISTRATIONS] ?? [this.own];
    const fields = new Fields(config.slotgate, `${url}: config.slotgate`, ['rules']);
    const names = fields.optional('rules', ruleNames(...registrations.map((other) => other.port)));
    if (!names) return rules;
    // A rule that another registration lists is left to it, because that one may run after authentication.
    const isLeft = (name: string): boolean =>
      !rules?.includes(name) && registrations.some((other) => other.port === port && other.rules?.includes(name));
    return names.filter((name) => port.settings.rules.some((rule) => rule.name === name) && !isLeft(name));
  }
}
