// The formats that are recognized, as data. A line becomes a record, and its format says which keys to read.
import { DATE_AND_TIME } from './records.js';

/** For each part of a request, the keys that may hold it, best first. Dots lead into nested objects. */
export interface FieldKeys {
  readonly client?: readonly string[];
  /** The connection's address, where `client` may already be a proxy's claim. */
  readonly peer?: readonly string[];
  /** `X-Forwarded-For` under a name of the format's own. */
  readonly forwarded?: readonly string[];
  /** Without one, the time comes from what wraps the line. */
  readonly time?: readonly string[];
  /** A whole request line, such as `GET / HTTP/1.1`. */
  readonly request?: readonly string[];
  readonly method?: readonly string[];
  /** Before `request`, whereas `path` may have been rewritten and so comes after it. */
  readonly target?: readonly string[];
  readonly path?: readonly string[];
  readonly status?: readonly string[];
}

export interface Format {
  readonly name: string;
  readonly keys: FieldKeys;
  /** What the server writes in place of a byte, with the byte's hex digits or a letter as groups. */
  readonly escape?: RegExp;
}

export interface RecordFormat extends Format {
  /** A record is of this format if it has one key out of each list. */
  readonly needs: readonly (readonly string[])[];
  /** Its status must be an HTTP one or stand for none, unlike a `status` of "ok". */
  readonly needsStatus?: true;
}

export interface TextFormat extends Format {
  /** Searched for anywhere in the line, so any prefix may come first. Its named groups are the record. */
  readonly pattern: RegExp;
  /** The client is among the words before the match. */
  readonly clientPrecedes?: true;
}

export const BACKSLASH_ESCAPE: RegExp = /\\(?:x([\da-f]{2})|(.))/gi;

/** Parts of a pattern, with a space between each two. */
const spaced = (...parts: RegExp[]): RegExp => new RegExp(parts.map(({ source }) => source).join(' '));

/** `- - -` in place of a request is a TCP connection. */
const ENVOY_START =
  /\[(?<START_TIME>\d{4}-[^\]]{15,30})\] "(?<request>(?!- - -)\S+ \S+ \S+)" (?<RESPONSE_CODE>\d+|-) \S+/;
const ENVOY_END = /\d+ \d+ [\d-]+ [\d-]+ "(?<X_FORWARDED_FOR>[^"]*)" ".*" "[^"]*" "[^"]*" "[^"]*"/;
const ENVOY_KEYS: FieldKeys = {
  client: ['DOWNSTREAM_REMOTE_ADDRESS'],
  forwarded: ['X_FORWARDED_FOR'],
  time: ['START_TIME'],
  request: ['request'],
  status: ['RESPONSE_CODE'],
};
const GROUP_KEYS: FieldKeys = {
  client: ['client'],
  time: ['time'],
  request: ['request'],
  method: ['method'],
  path: ['path'],
  status: ['status'],
};
const W3C_TIME = /(?<time>\d{4}-\d\d-\d\d\s\d\d:\d\d:\d\d)/;

export const COMMON: TextFormat = {
  name: 'common or combined log format',
  // Servers escape the quotes in a user's name, so the first `] "` is the true one.
  pattern: /\[(?<time_local>[^[\]]{10,40})\] "(?<request>(?:[^\\]|\\.)*?)" (?<status>\d{3}|-|0)(?=\s|$)(?<rest>.*)/s,
  clientPrecedes: true,
  escape: BACKSLASH_ESCAPE,
  keys: { ...GROUP_KEYS, client: ['remote_addr'], time: ['time_local'] },
};

/** Where several match, the one that starts first wins, because the rest may be a client's text, and then the first listed. */
export const TEXT_FORMATS: readonly TextFormat[] = [
  {
    name: 'Envoy (Istio)',
    pattern: spaced(
      ENVOY_START,
      /(?:\S+ \S+ |"[^"]*" )?"[^"]*"/,
      ENVOY_END,
      /\S+ \S+ \S+ (?<DOWNSTREAM_REMOTE_ADDRESS>\S+)/,
    ),
    keys: ENVOY_KEYS,
  },
  { name: 'Envoy', pattern: spaced(ENVOY_START, ENVOY_END), keys: ENVOY_KEYS },
  COMMON,
  {
    name: 'HAProxy',
    // Syslog cuts a long line short, closing quote and all.
    pattern: spaced(
      /(?<!\S)(?<client_ip>\S+):\d+ \[(?<request_date>[^\]]{20,30})\] \S+ \S+ [-+\d/]+ (?<status>-?\d+)/,
      /\S+ \S+ \S+ \S+ [+\d/]+ [\d/]+(?: \{(?<captures>[^}]*)\})?(?: \{[^}]*\})? "(?<request>[^"]*)/,
    ),
    escape: /#([\dA-F]{2})/g,
    keys: { ...GROUP_KEYS, client: ['client_ip'], time: ['request_date'] },
  },
  {
    name: 'AWS load balancer',
    pattern: spaced(
      /(?:\b(?:https?|h2|grpcs|wss?) )?(?<time>\d{4}-\d\d-\d\dT[\d:.]+Z) \S+ (?<client>\S+):\d+ \S+/,
      /[-\d.]+ [-\d.]+ [-\d.]+ (?<status>\d+|-) \S+ \d+ \d+ "(?<request>.*?)"(?= "|$)/,
    ),
    escape: BACKSLASH_ESCAPE,
    keys: GROUP_KEYS,
  },
  {
    name: 'Heroku router',
    pattern: spaced(
      /\bat=\w+(?: code=\w+ desc="[^"]*")? method=(?<method>\S*) path="?(?<path>\S*?)"?(?: \w+=\S*)*?/,
      /fwd=(?<fwd>"[^"]*"|\S*)(?: \w+=\S*)*? status=(?<status>\d*)/,
    ),
    escape: BACKSLASH_ESCAPE,
    keys: { forwarded: ['fwd'], method: ['method'], path: ['path'], status: ['status'] },
  },
  {
    name: 'CloudFront without its #Fields line',
    pattern: new RegExp(
      W3C_TIME.source + /\t[\w-]+\t\d+\t(?<client>\S+)\t(?<method>\S+)\t\S+\t(?<path>\S+)\t(?<status>\d+)\t/.source,
    ),
    keys: GROUP_KEYS,
  },
  {
    name: 'IIS without its #Fields line',
    pattern: spaced(
      W3C_TIME,
      /\S+ (?<method>[A-Z]+) (?<path>\/\S*) \S+ \d+ \S+ (?<client>\S+) \S+(?: \S+)? (?<status>\d{3}) \d+ \d+ \d+$/,
    ),
    keys: GROUP_KEYS,
  },
  {
    name: "morgan's short format",
    pattern: /(?<!\S)(?<client>\S+) \S+ (?<request>[A-Z]+ \S+ HTTP\/[\d.]+) (?<status>\d{3}|-) \S+ - \S+ ms$/,
    keys: GROUP_KEYS,
  },
  {
    // Recognized only to say that it has no client.
    name: "morgan's dev or tiny format",
    pattern: /\b(?<request>[A-Z]{3,7} \/\S*) (?<status>\d{3}|-) (?:\S+ - )?[\d.-]+ ms(?: - \S+)?$/,
    keys: GROUP_KEYS,
  },
];

const words = (list: string): string[] => list.split(/\s+/);

/** The names that nginx's variables, logging libraries, ECS and OpenTelemetry use. */
export const USUAL_KEYS: Required<FieldKeys> = {
  client: words(`client_ip remote_ip remote_addr ip remoteAddress remoteAddr remote_address remote-addr remoteIp
    remoteIP clientIp clientIP clientip client_addr req.remoteAddress req.ip request.remoteAddress request.ip
    client.ip client.address source.ip network.client.ip remote client`),
  peer: words('realip_remote_addr remote_ip remote_addr'),
  forwarded: words('http_x_forwarded_for x_forwarded_for x-forwarded-for proxy_add_x_forwarded_for forwarded_for xff'),
  time: words('ts msec time_iso8601 time_local time timestamp @timestamp start_time request_date datetime date').concat(
    DATE_AND_TIME,
  ),
  request: words('request http_request request_line'),
  method: words('method request_method http_method req.method request.method http.request.method http.method'),
  target: words('request_uri originalUrl req.originalUrl url.original'),
  path: words('uri path url req.url request.url request.uri request.path url.path http.url document_uri'),
  status: words(`status statusCode status_code response_code response_status res.statusCode response.statusCode
    response.status http.response.status_code http.status_code`),
};

export const W3C: Format = {
  name: 'W3C extended log format',
  keys: {
    client: ['c-ip', 'c-dns'],
    time: [DATE_AND_TIME, 'timestamp(ms)', 'timestamp'],
    method: ['cs-method'],
    path: ['cs-uri-stem', 'cs-uri'],
    status: ['sc-status'],
  },
};

const PINO_KEYS: FieldKeys = {
  client: ['req.remoteAddress', 'req.ip'],
  time: ['time', 'timestamp', '@timestamp'],
  method: ['req.method'],
  path: ['req.url'],
  status: ['res.statusCode'],
};

/** It logs a request as it arrives, and the status in a later line with the same `reqId`. */
export const FASTIFY: Format = { name: 'Fastify', keys: PINO_KEYS };

/** The first that fits is taken. */
export const RECORD_FORMATS: readonly RecordFormat[] = [
  { name: 'pino-http', needs: [['responseTime'], ['res'], ['req.url']], keys: PINO_KEYS },
  {
    // Its console format has the time in the prefix. There, only `resp_headers` tells an access from an error.
    name: 'Caddy',
    needs: [['ts', 'resp_headers'], ['status'], ['request.remote_ip', 'request.remote_addr', 'request.client_ip']],
    keys: {
      client: ['request.client_ip', 'request.remote_ip', 'request.remote_addr'],
      peer: ['request.remote_ip'],
      time: ['ts'],
      method: ['request.method'],
      path: ['request.uri'],
      status: ['status'],
    },
  },
  {
    name: 'Traefik',
    needs: [['ClientHost', 'ClientAddr']],
    keys: {
      // Behind a proxy that Traefik trusts, ClientHost is the whole of X-Forwarded-For.
      client: ['ClientHost', 'ClientAddr'],
      peer: ['ClientAddr'],
      forwarded: ['request_X-Forwarded-For', 'ClientHost'],
      time: ['StartUTC', 'StartLocal', 'time'],
      method: ['RequestMethod'],
      path: ['RequestPath'],
      status: ['DownstreamStatus', 'OriginStatus'],
    },
  },
  {
    name: 'Envoy',
    needs: [['response_code'], ['start_time', 'response_flags']],
    keys: {
      client: ['downstream_remote_address', 'downstream_remote_address_without_port', ...USUAL_KEYS.client],
      peer: ['downstream_direct_remote_address'],
      forwarded: USUAL_KEYS.forwarded,
      time: ['start_time', ...USUAL_KEYS.time],
      method: ['method', ':method', ...USUAL_KEYS.method],
      path: ['x-envoy-origin-path', 'x-envoy-original-path', ':path', ...USUAL_KEYS.target, ...USUAL_KEYS.path],
      status: ['response_code'],
    },
  },
  {
    name: 'Cloudflare Logpush',
    needs: [['ClientIP']],
    keys: {
      client: ['ClientIP'],
      time: ['EdgeStartTimestamp', 'EdgeEndTimestamp', 'Datetime', ...USUAL_KEYS.time],
      method: ['ClientRequestMethod'],
      path: ['ClientRequestURI', 'ClientRequestPath'],
      status: ['EdgeResponseStatus'],
    },
  },
  {
    // A request that got no response has no status.
    name: 'Google Cloud Logging',
    needs: [['httpRequest.remoteIp', 'httpRequest.requestUrl']],
    keys: {
      client: ['httpRequest.remoteIp', 'jsonPayload.remoteIp'],
      time: ['timestamp', 'time', 'receiveTimestamp'],
      method: ['httpRequest.requestMethod'],
      path: ['httpRequest.requestUrl'],
      status: ['httpRequest.status'],
    },
  },
  { name: 'CloudFront', needs: [['c-ip']], keys: W3C.keys },
  // Only lines with a status, because an application may log a request several times before it has one.
  { name: 'JSON', needs: [[...USUAL_KEYS.client, ...USUAL_KEYS.forwarded]], needsStatus: true, keys: USUAL_KEYS },
];
