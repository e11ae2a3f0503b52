import { MAX_COUNT } from '../decide/decision.js';
import { amount, Fields, integer, label, oneOf, text } from '../options/checks.js';
import { MAX_CLIENTS } from '../options/rules.js';
import type { LimiterOptions } from '../options/types.js';
import { chain } from './chain.js';
import { javaPattern, numeric, switchValue } from './parameters.js';
import { atLine, checkCount, checkWrittenOut, escapeRegExp, failAt, isText } from './readers/source.js';
import { readXml, type XmlElement } from './readers/xml.js';

/** The attributes of the Anti-DoS Valve. Patterns are Java regular expressions that must match the whole string. */
export interface AntiDosValveParameters {
  /** Clients remembered per slot. */
  maxIPCacheSize: number | string;
  numberOfSlots: number | string;
  /** The length of a slot, in seconds. */
  slotLength: number | string;
  allowedRequestsPerSlot: number | string;
  shareOfRetainedFormerRequests: number | string;
  alwaysForbiddenIPs?: string | RegExp;
  alwaysAllowedIPs?: string | RegExp;
  /** The paths to limit. Without it nothing is limited, as in the original. */
  relevantPaths?: string | RegExp;
  nonRelevantPaths?: string | RegExp;
  /** The rule's name. Default `'DEFAULT'`. */
  monitorName?: string;
  /** Counts and reports, but neither refuses nor marks. */
  simulationMode?: boolean | string;
  /** `'BLOCKING'` (the default), or `'MARKING'`, which lets requests pass with `decision.mark` set. */
  monitorMode?: string;
  /** Accepted and unused. */
  className?: string;
  /** An attribute of every Tomcat valve. It is accepted but unused. */
  asyncSupported?: boolean | string;
}

const REQUIRED = [
  'maxIPCacheSize',
  'numberOfSlots',
  'slotLength',
  'allowedRequestsPerSlot',
  'shareOfRetainedFormerRequests',
];
const OPTIONAL = [
  'alwaysForbiddenIPs',
  'alwaysAllowedIPs',
  'relevantPaths',
  'nonRelevantPaths',
  'monitorName',
  'simulationMode',
  'monitorMode',
  'className',
  'asyncSupported',
];

/** `context` is the path of the only application whose requests the valve sees, if there is one. */
function valveOptions(parameters: object, context = ''): LimiterOptions {
  const fields = new Fields(parameters ?? {}, '', [...REQUIRED, ...OPTIONAL]);
  const name = fields.optional('monitorName', label) ?? 'DEFAULT';
  const slots = fields.required('numberOfSlots', numeric(integer(1, 1024)));
  const paths = (fields.optional('relevantPaths', javaPattern) ?? []).map((pattern) =>
    context ? new RegExp(`^(?=${escapeRegExp(context)}(?:/|$))${pattern.source}`, pattern.flags) : pattern,
  );
  const deny = fields.optional('alwaysForbiddenIPs', javaPattern) ?? [];
  if (context && deny.length > 0)
    fields.reject(
      'alwaysForbiddenIPs',
      'it has no equivalent for one <Context>; pass the valve alone to deny on every path',
    );
  const except = fields.optional('nonRelevantPaths', javaPattern) ?? [];
  const rule = {
    name,
    paths,
    ...(except.length > 0 && { except }),
    limit: fields.required('allowedRequestsPerSlot', numeric(integer(1, MAX_COUNT - 1))),
    window: fields.required('slotLength', numeric(integer(1, 315_360_000))) * 1000,
    slots,
    carry: fields.required('shareOfRetainedFormerRequests', numeric(amount)),
    status: 403,
  };
  const mode = fields.optional('monitorMode', (value, key) =>
    oneOf(['BLOCKING', 'MARKING'])(text(value, key).trim().toUpperCase(), key),
  );
  const simulating = fields.optional('simulationMode', switchValue) ?? false;
  return {
    rules: paths.length > 0 ? [rule] : [],
    allow: fields.optional('alwaysAllowedIPs', javaPattern) ?? [],
    deny,
    // The original keeps this many addresses in each slot; one table of this size forgets none of them.
    maxClients: Math.min(fields.required('maxIPCacheSize', numeric(integer(1, MAX_CLIENTS))) * slots, MAX_CLIENTS),
    ipv6Prefix: 128,
    enforce: !simulating && mode !== 'MARKING',
    ...(mode === 'MARKING' && !simulating && { mark: `AntiDoSValve [${name}]` }),
    http: { headers: false },
  };
}

const isAntiDosValve = ({ name, attributes }: XmlElement): boolean =>
  name === 'Valve' && (attributes.get('className')?.endsWith('AntiDoSValve') ?? attributes.has('slotLength'));

function contextOf({ parent }: XmlElement): string {
  if (parent?.name !== 'Context') return '';
  const path = checkWrittenOut(parent.attributes.get('path') ?? '', parent.line);
  return path.replace(/^\/?/, '/').replace(/\/$/, '');
}

/**
 * Options that behave like the Anti-DoS Valve for Tomcat. Takes its attributes, or XML with one or more such valves.
 */
export function antiDosValve(parameters: AntiDosValveParameters | string): LimiterOptions {
  if (!isText(parameters)) return valveOptions(parameters);
  const valves = checkCount(readXml(parameters).filter(isAntiDosValve), '<Valve> of the class AntiDoSValve');
  const elsewhere = valves.find(({ parent }) => parent !== valves[0]?.parent);
  if (elsewhere)
    failAt(elsewhere.line, 'this valve is in another element than the first; pass the valves of one <Host> at a time');
  return chain(
    valves.map((valve) => {
      const { line, attributes } = valve;
      for (const value of attributes.values()) checkWrittenOut(value, line);
      return { line, options: atLine(line, () => valveOptions(Object.fromEntries(attributes), contextOf(valve))) };
    }),
  );
}
