// Which rules apply to a NestJS handler.
import { SetMetadata } from '@nestjs/common';
import { type Fields, type HttpPort, portsOf, reject } from '../../engine/ports.js';
import { ruleNames, warnOfKeys } from '../http/options.js';
import type { Decider } from '../http/types.js';

const USE = 'slotgate:use';
const SKIP = 'slotgate:skip';

type Names = readonly string[];

/** Only these rules apply to a controller or a method, in place of the guard's. Lists and bans always do. */
export const UseRules = (...names: string[]): ClassDecorator & MethodDecorator => SetMetadata(USE, names);

/** These rules do not apply to a controller or a method. Without names, its requests are not judged at all. */
export const SkipRules = (...names: string[]): ClassDecorator & MethodDecorator => SetMetadata(SKIP, names);

const allRules = ({ settings }: HttpPort): Names => [...new Set(settings.rules.map(({ name }) => name))];

const without = (names: Names, others: Names): Names => names.filter((name) => !others.includes(name));

/** A guard's options, with those in `except` taken out of its `rules`. */
export function withoutExcepted<Options extends { rules?: Names; except?: Names }>(
  limiter: Decider,
  options: Options,
): Options {
  if (options?.except === undefined) return options;
  const port = portsOf(limiter).http;
  const check = ruleNames(port);
  return {
    ...options,
    rules: without(check(options.rules ?? allRules(port), 'rules'), check(options.except, 'except')),
  };
}

interface Guard {
  readonly port: HttpPort;
  readonly options: Fields;
  readonly rules: Names | undefined;
}

const nameOf = (target: object): string => (target as { name: string }).name;

export class Handlers {
  private readonly guard: Guard;
  private readonly except: Names;

  constructor(guard: Guard) {
    this.guard = guard;
    this.except = guard.options.optional('except', ruleNames(guard.port)) ?? [];
  }

  /** Undefined for every rule, and false for a handler that is left alone. Throws if a decorator names an unknown rule. */
  rulesOf(controller: object, handler: object): Names | undefined | false {
    const { port, options } = this.guard;
    let rules: Names | undefined | false = this.guard.rules;
    for (const target of [controller, handler]) {
      const [used, skipped] = [USE, SKIP].map((key): Names | undefined => Reflect.getMetadata(key, target));
      if (!used && !skipped) continue;
      const known = allRules(port);
      for (const unknown of without([...(used ?? []), ...(skipped ?? [])], known)) {
        const where = target === handler ? `${nameOf(controller)}.${nameOf(handler)}` : nameOf(controller);
        reject(`a rule named on ${where}`, unknown, `use one of '${known.join("', '")}'`);
      }
      if (used) rules = without(used, this.except);
      if (skipped) rules = rules !== false && skipped.length > 0 && without(rules ?? known, skipped);
    }
    if (rules && rules !== this.guard.rules && !options.has('key')) warnOfKeys(port, rules, false);
    return rules;
  }

  /** Reads the decorators of a controller and of each method, inherited ones included. */
  check(controller: object): void {
    let { prototype } = controller as { prototype?: object | null };
    for (; prototype && prototype !== Object.prototype; prototype = Object.getPrototypeOf(prototype)) {
      for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(prototype))) {
        if (name !== 'constructor' && typeof value === 'function') this.rulesOf(controller, value);
      }
    }
  }
}
