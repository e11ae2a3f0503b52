export class UsageError extends Error {}

/** A flag's value as the option that it stands for. */
export const numberOrText = (value: string): number | string => (/^-?\d+(\.\d+)?$/.test(value) ? Number(value) : value);

export const USAGE = `Choose rate limits from evidence.

  slotgate suggest [logs] [--window 1m] [--out options.json]
      Shows how hard clients press, and proposes options.

  slotgate replay [logs] --limit 60 [--window 1m]
  slotgate replay [logs] --config options.json
      Shows who would have been refused, when, where and by which rule.
      --html [report.html]       one page with charts, to that file or to standard output

  slotgate simulator [--port 8080] [--out simulator.html]
      Serves a page on which to try algorithms against traffic, or saves it.

Logs are Apache's or nginx's common or combined format, or JSON lines from Caddy or nginx, plain or
gzipped. Without a file, or with -, standard input is read.

  --json                         the result for scripts
  --top 10                       how many clients and paths to list
  --forwarded                    take the client from the logged X-Forwarded-For
  --forwarded-field NAME         or from this JSON key or header
  --trust-proxy 1                the number of proxies, or their addresses with commas between
  --help, --version`;
