export class UsageError extends Error {}

/** An error that ends in a log's own text, so that the fix needs a line of its own. */
export class AdvisedError extends Error {
  readonly advice: string;

  constructor(message: string, advice: string) {
    super(message);
    this.advice = advice;
  }
}

/** A flag's value as the option that it stands for. */
export const numberOrText = (value: string): number | string => (/^-?\d+(\.\d+)?$/.test(value) ? Number(value) : value);

export const USAGE = `Choose rate limits from evidence.

  slotgate suggest [logs] [--window 1m] [--out options.json]
      Shows how many requests clients make, and proposes options.

  slotgate replay [logs] --limit 60 [--window 1m]
  slotgate replay [logs] --config options.json
      Shows who would have been refused, when, where and by which rule.
      --capacity 500             also shed load above this many requests a second; needs no other flag
      --html [report.html]       one page with charts, to that file or to standard output

  slotgate simulator [--port 8080] [--out simulator.html]
      Serves a page on which to try algorithms against traffic, or saves it.

Logs may come from Apache, nginx, morgan, pino-http, Fastify, Caddy, Traefik, Envoy, HAProxy, IIS,
AWS, CloudFront, Cloudflare, Google Cloud or Heroku, plain or gzipped, also as Docker, Kubernetes,
syslog or pm2 store them. Without a file, or with -, standard input is read.

  --json                         the result for scripts
  --top 10                       how many clients and paths to list
  --forwarded                    take the client from the logged X-Forwarded-For
  --forwarded-field NAME         or from this JSON key or header
  --trust-proxy 1                the number of proxies, or their addresses with commas between
  --log-format FORMAT            an nginx log_format, for other text logs
  --client-field KEY             the JSON key, column or variable that holds the client; likewise
                                 --time-field, --path-field, --method-field and --status-field
  --help, --version`;
