import type { Duration, PathPattern } from '../options/types.js';

/** A number of open connections, or a share of `maxConnections` such as `'80%'`. */
export type Connections = number | `${number}%`;

export interface PerAddressOptions {
  /** How many connections one client may have open. */
  max: number;
  /** Applies only while the server has at least this many open connections. Default: always. */
  busy?: Connections;
  /** Whether known clients are exempt. Default true. */
  exemptKnown?: boolean;
}

export interface DataRateOptions {
  /** The lowest rate that is allowed, in bytes per second. */
  min: number;
  /**
   * The rate that is required when the server is full. The required rate rises linearly from `min` at `busy`
   * connections.
   */
  max?: number;
  /** Applies only while the server has at least this many open connections. Default: always. */
  busy?: Connections;
  /** How long a request is measured before its rate is checked. Default 5 s. */
  sample?: Duration;
  /**
   * The same for reading a response, whose progress the operating system reports in large steps. Default 3 × `sample`.
   */
  responseSample?: Duration;
  /** Paths whose request bodies may pause, such as those of two-way streams. */
  except?: readonly PathPattern[];
  /** Whether known clients are exempt. Default true. */
  exemptKnown?: boolean;
}

export interface BodyLimitOptions {
  paths?: readonly PathPattern[];
  /** Media types such as `'application/json'` or `'image/*'`. */
  contentTypes?: readonly string[];
  maxBytes: number;
}

/** How often a normal client gets each kind of response. Only the proportions matter. */
export interface ContentMix {
  html: number;
  cssAndJs: number;
  images: number;
  other: number;
  notModified: number;
}

export interface PreferOptions {
  /** Above this many open connections, the worst-behaved clients begin to be turned away. Default `'80%'`. */
  from?: Connections;
  /** The mix of responses that a normal client gets. By default it is learned from all responses. */
  contentTypes?: ContentMix;
  /** How many percentage points a client's share of one kind of response may differ from normal. Default 20. */
  tolerance?: number;
}

/** How a client becomes known. A known client is preferred when the server is full, and is exempt from some limits. */
export interface KnownOptions {
  /** A response with this header makes its client known. The header is not sent. */
  header?: string;
  /** What the header's value must match. Default: anything. */
  value?: RegExp;
  /** A response to a request on which middleware has set `user` or `auth` makes its client known. Default false. */
  authenticated?: boolean;
  /** How long a client stays known. Default 24 h. */
  for?: Duration;
}

export interface CountryOptions {
  /** The path of a file of address ranges, or its bytes. */
  file: string | URL | Uint8Array;
  /** Two-letter codes of the countries that may still connect. */
  prefer: readonly string[];
  /** Applies only while the server has at least this many open connections. Default: always. */
  busy?: Connections;
  /** Whether addresses of no known country may still connect. Default false. */
  allowUnknown?: boolean;
}

/** Every defence is off until its option is given. */
export interface ConnectionOptions {
  /** How many connections may be open in all. Further ones are closed as soon as they are accepted. */
  maxConnections?: number;
  /** How many connections one client may have open. */
  maxConnectionsPerIp?: number | PerAddressOptions;
  /** Above this many open connections, each is closed after its response. */
  keepAliveUpTo?: Connections;
  /** An HTTP/1 connection is closed after this many requests. */
  maxKeepAliveRequests?: number;
  /**
   * A request gets 408 when the server has waited this long for its next byte. This does not limit the request's total
   * time.
   */
  idleTimeout?: Duration;
  /** Closes connections that send or read fewer bytes per second than this while the server waits for them. */
  minDataRate?: number | DataRateOptions;
  /** The longest request line, in bytes and without the line ending. A longer one gets 414. */
  maxRequestLine?: number;
  /** How many headers a request may have, at most 900. A request with more gets 431. */
  maxHeaderFields?: number;
  /** The largest header, in bytes, counting its name, colon, space and value. A larger one gets 431. */
  maxHeaderFieldBytes?: number;
  /** The largest request body, in bytes. A larger one gets 413. */
  maxBodyBytes?: number;
  /** Body limits by path or content type. The first entry that matches a request overrides `maxBodyBytes`. */
  bodyLimits?: readonly BodyLimitOptions[];
  /** Keeps the last free connections for known and well-behaved clients. Needs `maxConnections`. */
  prefer?: boolean | PreferOptions;
  known?: KnownOptions;
  countries?: CountryOptions;
  /** How many known clients the guard remembers, and for how many clients it tracks behaviour. Default 50,000. */
  maxClients?: number;
  /**
   * `false` makes a dry run, which keeps statistics but closes nothing, refuses nothing and reports no strikes. Default
   * true.
   */
  enforce?: boolean;
}
