// The directives about connections and the size of a request's head, as options for the guard and the server.
import { MOST_HEADERS } from '../../guard/sizes.js';
import type {
  ConnectionOptions,
  CountryOptions,
  DataRateOptions,
  KnownOptions,
  PreferOptions,
} from '../../guard/types.js';
import { fieldName, show } from '../../options/checks.js';
import type { Directive } from '../readers/apache.js';
import { atLine } from '../readers/source.js';
import { expression, fail, isOn, MOST_SECONDS, wholeNumber } from './arguments.js';
import { bodyBytes } from './locations.js';

/** Options for `http.createServer` or `https.createServer`. */
export interface ModQosServerOptions {
  keepAliveTimeout?: number;
  headersTimeout?: number;
  requestTimeout?: number;
  maxHeaderSize?: number;
}

/** The last of each directive that a server has only once, by its name in lower case. */
export type Singles = ReadonlyMap<string, Directive>;

const MOST_CONNECTIONS = 10_000_000;
const MOST_HEAD_BYTES = 2 ** 20;
/** Node's timers fire at once when given more. */
const MOST_TIMER_SECONDS = 2_000_000;
const NODE_HEADERS_TIMEOUT_MS = 60_000;
const NODE_HEAD_BYTES = 16_384;
const APACHE_LINE_BYTES = 8190;
/** The guard removes the header that makes a client known, and clients need these. */
const NEEDED_HEADERS = /^(set-cookie|location|content-.*|cache-control|etag|www-authenticate)$/;

/** Leaves out what is undefined, so that the result can be spread over other options. */
export const defined = <T extends object>(options: { [Key in keyof T]: T[Key] | undefined }): T =>
  Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) as T;

export class ConnectionDirectives {
  /** Apache's own cap, which shares and thresholds refer to. */
  readonly maxConnections: number | undefined;
  private readonly singles: Singles;

  constructor(singles: Singles) {
    this.singles = singles;
    const caps = ['maxrequestworkers', 'qs_srvmaxconn'].map(
      (name) => this.number(name, 1, MOST_CONNECTIONS) ?? Infinity,
    );
    this.maxConnections = Math.min(...caps) < Infinity ? Math.min(...caps) : undefined;
  }

  private read<T>(name: string, read: (directive: Directive, ...args: (string | undefined)[]) => T): T | undefined {
    const directive = this.singles.get(name);
    return directive && read(directive, ...directive.args);
  }

  number(name: string, min: number, max?: number): number | undefined {
    return this.read(name, (directive, value) => wholeNumber(directive, value, min, max));
  }

  private milliseconds(name: string, mostSeconds: number): number | undefined {
    return this.read(name, (directive, value = '') =>
      value.endsWith('ms')
        ? wholeNumber(directive, value.slice(0, -2), 1, mostSeconds * 1000)
        : wholeNumber(directive, value.replace(/s$/, ''), 1, mostSeconds) * 1000,
    );
  }

  private cap(directive: Directive): number {
    return (
      this.maxConnections ??
      fail(directive, 'depends on the number of connections that the server takes; add MaxRequestWorkers')
    );
  }

  private connections(directive: Directive, value = '0'): number {
    if (!value.endsWith('%')) return wholeNumber(directive, value, 0, this.maxConnections ?? MOST_CONNECTIONS);
    return Math.floor((this.cap(directive) * wholeNumber(directive, value.slice(0, -1), 0, 100)) / 100);
  }

  private dataRate(): DataRateOptions | undefined {
    return this.read('qs_srvmindatarate', (directive, least, most = least, busy) => {
      const min = wholeNumber(directive, least, 0);
      const max = wholeNumber(directive, most, min);
      if (max > min) this.cap(directive);
      return defined<DataRateOptions>({
        min,
        max,
        busy: this.connections(directive, busy),
        sample: this.milliseconds('qs_srvsamplerate', MOST_SECONDS),
        exemptKnown: !this.read('qs_srvmindatarateignorevip', isOn),
      });
    });
  }

  private preference(): PreferOptions | undefined {
    const contentTypes = this.read('qs_clientcontenttypes', (directive) => {
      const [html = 0, cssAndJs = 0, images = 0, other = 0, notModified = 0] = directive.args.map((share) =>
        wholeNumber(directive, share, 0),
      );
      if (html + cssAndJs + images + other + notModified === 0)
        fail(directive, 'has only zeros; give at least one content type a share above 0');
      return { html, cssAndJs, images, other, notModified };
    });
    return this.read('qs_clientprefer', (directive, percent = '80') =>
      defined<PreferOptions>({
        from: this.connections(directive, percent.replace(/%?$/, '%')),
        contentTypes,
        tolerance: this.number('qs_clienttolerance', 0, 100),
      }),
    );
  }

  private known(): KnownOptions | undefined {
    const byHeader = this.read('qs_vipipheadername', (directive, written = '', action) => {
      const [name, pattern] = written.split(/=(.*)/);
      const header = atLine(directive.line, () => fieldName(name, `the header of ${directive.name}`));
      if (action !== undefined && action.toLowerCase() !== 'drop')
        fail(directive, `has ${show(action)}; write drop, or nothing`);
      if (NEEDED_HEADERS.test(header))
        fail(directive, `names ${header}, which would not be sent; use a header of your own`);
      return { header, ...(pattern && { value: expression(directive, pattern, false) }) };
    });
    return this.singles.has('qs_vipipuser') ? { ...byHeader, authenticated: true } : byHeader;
  }

  private countries(): CountryOptions | undefined {
    return this.read('qs_clientgeocountrypriv', (directive, list = '', busy, option) => {
      if (!/^[a-z\d]{2}(,[a-z\d]{2})*$/i.test(list)) fail(directive, `has ${show(list)}; list codes such as CH,LI`);
      if (option !== undefined && option.toLowerCase() !== 'excludeunknown')
        fail(directive, `has ${show(option)}; write excludeUnknown, or nothing`);
      return {
        file:
          this.singles.get('qs_clientgeocountrydb')?.args[0] ??
          fail(directive, 'needs a file; add QS_ClientGeoCountryDB'),
        prefer: list.split(','),
        busy: this.connections(directive, busy),
        allowUnknown: option !== undefined,
      };
    });
  }

  guardOptions(): ConnectionOptions {
    const bodyCaps = ['qs_limitrequestbody', 'limitrequestbody'].flatMap((name) => this.read(name, bodyBytes) ?? []);
    return defined<ConnectionOptions>({
      maxConnections: this.maxConnections,
      maxConnectionsPerIp: this.read('qs_srvmaxconnperip', (directive, max, busy) => ({
        max: wholeNumber(directive, max, 1, MOST_CONNECTIONS),
        busy: this.connections(directive, busy),
        exemptKnown: !this.read('qs_srvmaxconnperipignorevip', isOn),
      })),
      keepAliveUpTo: this.read('qs_srvmaxconnclose', (directive, value) => this.connections(directive, value)),
      maxKeepAliveRequests:
        this.read('keepalive', isOn) === false ? 1 : this.number('maxkeepaliverequests', 0) || undefined,
      idleTimeout: this.milliseconds('timeout', MOST_TIMER_SECONDS),
      minDataRate: this.dataRate(),
      prefer: this.preference(),
      known: this.known(),
      countries: this.countries(),
      maxRequestLine: this.number('limitrequestline', 1, MOST_HEAD_BYTES),
      maxHeaderFields: this.number('limitrequestfields', 0, MOST_HEADERS) || undefined,
      maxHeaderFieldBytes: this.number('limitrequestfieldsize', 1, MOST_HEAD_BYTES),
      maxBodyBytes: bodyCaps.length > 0 ? Math.min(...bodyCaps) : undefined,
    });
  }

  serverOptions({
    idleTimeout,
    maxRequestLine,
    maxHeaderFields,
    maxHeaderFieldBytes,
    enforce,
  }: ConnectionOptions): ModQosServerOptions {
    // Node has one limit for the whole head, which must leave room for what Apache's three allow.
    const headerBytes = (maxHeaderFields ?? 2) * ((maxHeaderFieldBytes ?? 0) + 2);
    const headBytes = (maxRequestLine ?? APACHE_LINE_BYTES) + Math.max(headerBytes, NODE_HEAD_BYTES);
    // A guard that only logs cuts no idle connection, so Node's own deadlines must stay.
    const cutsIdle = idleTimeout !== undefined && enforce !== false;
    return defined<ModQosServerOptions>({
      keepAliveTimeout: this.milliseconds('keepalivetimeout', MOST_TIMER_SECONDS),
      // Node's time-outs are deadlines. A steady upload may take as long as it needs, but a head never needs a minute.
      requestTimeout: cutsIdle ? 0 : undefined,
      headersTimeout: cutsIdle ? Math.max(Number(idleTimeout), NODE_HEADERS_TIMEOUT_MS) : undefined,
      maxHeaderSize: (maxRequestLine ?? maxHeaderFieldBytes) && Math.min(headBytes, 2 * MOST_HEAD_BYTES),
    });
  }
}
