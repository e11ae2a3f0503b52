// Checks for single options. Every message names the option, the value and the fix.

export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}...` : value);
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return value.length ? 'an array' : 'an empty array';
  return typeof value === 'object' && value && !(value instanceof RegExp) ? 'an object' : String(value);
}

export function reject(name: string, value: unknown, fix: string): never {
  throw new TypeError(`slotgate: ${name} is ${value === undefined ? 'missing' : show(value)}; ${fix}.`);
}

export type Check<T> = (value: unknown, name: string) => T;

/** A number, or a string that spells one in decimal, as from the environment. Anything else gives NaN. */
export function asNumber(value: unknown): number {
  if (typeof value === 'number') return value;
  return typeof value === 'string' && /^\s*-?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?\s*$/i.test(value)
    ? Number(value)
    : Number.NaN;
}

export function integer(min: number, max: number): Check<number> {
  return (value, name) => {
    const number = asNumber(value);
    return Number.isInteger(number) && number >= min && number <= max
      ? number
      : reject(name, value, `use a whole number from ${min} to ${max}`);
  };
}

export const amount: Check<number> = (value, name) => {
  const number = asNumber(value);
  return Number.isFinite(number) && number >= 0 ? number : reject(name, value, 'use a number, 0 or more');
};

export const flag: Check<boolean> = (value, name) =>
  typeof value === 'boolean' ? value : reject(name, value, 'use true or false');

export const text: Check<string> = (value, name) =>
  typeof value === 'string' ? value : reject(name, value, 'use a string');

export const errorStatus: Check<number> = (value, name) => integer(400, 599)(value, name);

export function hook<T>(value: unknown, name: string): T {
  return typeof value === 'function' ? (value as T) : reject(name, value, 'use a function');
}

export function oneOf<const T extends string>(choices: readonly T[]): Check<T> {
  return (value, name) =>
    choices.includes(value as T) ? (value as T) : reject(name, value, `use one of '${choices.join("', '")}'`);
}

export function listOf<T>(check: Check<T>, mayBeEmpty = true): Check<T[]> {
  return (value, name) => {
    if (!Array.isArray(value))
      reject(name, value, typeof value === 'boolean' ? 'use an array' : 'use an array: put it in [ ]');
    if (!mayBeEmpty && value.length === 0) reject(name, value, 'add at least one item, or leave the option out');
    return Array.from(value, (item, index) => check(item, `${name}[${index}]`));
  };
}

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const LONGEST_DURATION_MS = 315_360_000_000;

function durationFrom(min: number): Check<number> {
  return (value, name) => {
    const [, size, unit = ''] = (typeof value === 'string' && /^\s*(\d+(?:\.\d+)?) ?(ms|[smhd])\s*$/.exec(value)) || [];
    const ms = unit ? Number((Number(size) * (UNIT_MS[unit] as number)).toFixed(3)) : asNumber(value);
    if (Number.isInteger(ms) && ms >= min && ms <= LONGEST_DURATION_MS) return ms;
    return reject(
      name,
      value,
      `use whole milliseconds or a string such as '500ms', '15s', '1m', '2h' or '30d', from ${min}ms to 3650d`,
    );
  };
}

export const duration: Check<number> = (value, name) => durationFrom(1)(value, name);
export const durationOrZero: Check<number> = (value, name) => durationFrom(0)(value, name);

/** A RegExp or its JSON form, without the flags that would make `test` depend on earlier calls. */
export const regExp: Check<RegExp> = (value, name) => {
  const data = value instanceof RegExp ? { regex: value.source, flags: value.flags } : value;
  if (typeof data !== 'object' || !data) reject(name, value, 'use a string or a RegExp');
  const fields = new Fields(data, name, ['regex', 'flags']);
  const source = fields.required('regex', text);
  const flags = fields.optional('flags', text) ?? '';
  try {
    return new RegExp(source, flags.replace(/[gy]/g, ''));
  } catch (error) {
    return reject(`${name}.regex`, source, `correct it: ${(error as Error).message}`);
  }
};

/** What other limiters call our options. */
const FOREIGN_NAMES: Record<string, string> = {
  windowms: 'window',
  duration: 'window',
  max: 'limit',
  points: 'limit',
  blockduration: 'block',
  whitelist: 'allow',
  allowlist: 'allow',
  blacklist: 'deny',
  denylist: 'deny',
  statuscode: 'status',
  keygenerator: 'key',
  handler: 'refuse',
  ipv6subnet: 'ipv6Prefix',
  standardheaders: 'headers',
  legacyheaders: 'headers',
  skipsuccessfulrequests: 'refund',
  skipfailedrequests: 'refund',
};
const BINDING_OPTIONS = ['trustProxy', 'proxyHeader', 'key', 'skip', 'refuse', 'message', 'headers', 'maxRunTime'];

function suggestion(unknown: string, known: readonly string[]): string {
  const wanted = FOREIGN_NAMES[unknown.toLowerCase()] ?? unknown.toLowerCase();
  const letters = (word: string): string => [...new Set(`${word}s`.toLowerCase())].sort().join('');
  const closest = (names: readonly string[]): string | false | undefined =>
    typeof wanted === 'string' && names.find((name) => letters(name) === letters(wanted));
  const close = closest(known);
  if (close) return `did you mean '${close}'${/duration$/i.test(unknown) ? ", with a unit as in '60s'" : ''}?`;
  const ofBinding = known.includes('limit') && closest(BINDING_OPTIONS);
  return ofBinding
    ? `give '${ofBinding}' to the binding, such as middleware().`
    : `remove it or use one of ${known.join(', ')}.`;
}

/** An object of options, all of them known. */
export class Fields {
  private readonly values: Record<string, unknown>;
  private readonly prefix: string;

  /** `name` is where the object sits in the options; empty at the top. */
  constructor(value: unknown, name: string, known: readonly string[]) {
    if (typeof value !== 'object' || !value || Array.isArray(value)) reject(name || 'options', value, 'use an object');
    this.values = value as Record<string, unknown>;
    this.prefix = name && `${name}.`;
    for (const key of Object.keys(value)) {
      if (!known.includes(key)) {
        const label = show(this.prefix + key);
        throw new TypeError(
          `slotgate: unknown option ${label} (set to ${show(this.values[key])}); ${suggestion(key, known)}`,
        );
      }
    }
  }

  has(key: string): boolean {
    return this.values[key] !== undefined;
  }

  required<T>(key: string, check: Check<T>): T {
    return check(this.values[key], this.prefix + key);
  }

  optional<T>(key: string, check: Check<T>): T | undefined {
    return this.has(key) ? this.required(key, check) : undefined;
  }

  reject(key: string, fix: string): never {
    return reject(this.prefix + key, this.values[key], fix);
  }
}

/** A name that can stand in a header, a log line and a metric. */
export const label: Check<string> = (value, name) =>
  typeof value === 'string' && /^[ -~]{1,64}$/.test(value)
    ? value
    : reject(name, value, 'use 1 to 64 printable ASCII characters');

export const fieldName: Check<string> = (value, name) =>
  typeof value === 'string' && /^[\w-]+$/.test(value)
    ? value.toLowerCase()
    : reject(name, value, "use a header's name, of letters, digits and dashes");
