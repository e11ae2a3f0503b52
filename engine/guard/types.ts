import type { Duration, PathPattern } from '../options/types.js';

/** A number of open connections, or a share of `maxConnections` such as `'80%'`. */
export type Connections = number | `${number}%`;

export interface PerAddressOptions {
  max: number;
  /** Applies only from this many open connections. Default: always. */
  busy?: Connections;
  /** Default true. */
  exemptKnown?: boolean;
}

export interface DataRateOptions {
  /** Bytes per second. */
  min: number;
  /** The rate that is required when the server is full. From `busy` to there it rises in a straight line. */
  max?: number;
  /** Applies only from this many open connections. Default: always. */
  busy?: Connections;
  /** How long a request is watched before it is judged. Default 5 s. */
  sample?: Duration;
  /** The same for reading a response, whose progress the operating system reports in large steps. Default 3 × `sample`. */
  responseSample?: Duration;
  /** Paths whose request bodies may pause, such as those of two-way streams. */
  except?: readonly PathPattern[];
  /** Default true. */
  exemptKnown?: boolean;
}

export interface BodyLimitOptions {
  paths?: readonly PathPattern[];
  /** Media types such as `'application/json'` or `'image/*'`. */
  contentTypes?: readonly string[];
  maxBytes: number;
}

/** How often a normal client gets each kind of response, on any scale. */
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
  /** Default: learned from all responses. */
  contentTypes?: ContentMix;
  /** How many percentage points a client's share of a kind may be off. Default 20. */
  tolerance?: number;
}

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
  /** Applies only from this many open connections. Default: always. */
  busy?: Connections;
  /** Whether addresses of no known country may still connect. Default false. */
  allowUnknown?: boolean;
}

/** Every defence is off until its option is given. */
export interface ConnectionOptions {
  maxConnections?: number;
  maxConnectionsPerIp?: number | PerAddressOptions;
  /** Above this many open connections, each is closed after its response. */
  keepAliveUpTo?: Connections;
  /** An HTTP/1 connection is closed after this many requests. */
  maxKeepAliveRequests?: number;
  /** A request gets 408 when the server has waited this long for its next byte. It is no limit on the whole request. */
  idleTimeout?: Duration;
  minDataRate?: number | DataRateOptions;
  /** In bytes, without the line end. A longer one gets 414. */
  maxRequestLine?: number;
  /** More get 431. At most 900. */
  maxHeaderFields?: number;
  /** Of one header's name, colon, space and value. A larger one gets 431. */
  maxHeaderFieldBytes?: number;
  /** A larger body gets 413. */
  maxBodyBytes?: number;
  /** The first that matches a request replaces `maxBodyBytes`. */
  bodyLimits?: readonly BodyLimitOptions[];
  /** Keeps the last free connections for known and well-behaved clients. Needs `maxConnections`. */
  prefer?: boolean | PreferOptions;
  known?: KnownOptions;
  countries?: CountryOptions;
  /** How many known clients, and how many clients' behaviour, the guard remembers. Default 50,000. */
  maxClients?: number;
  /** False counts in the statistics, but closes nothing, refuses nothing and feeds no ban. Default true. */
  enforce?: boolean;
}
