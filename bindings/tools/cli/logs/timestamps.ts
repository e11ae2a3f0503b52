// The ways in which logs write a time. Each gives epoch milliseconds, or NaN.

const MONTHS = 'janfebmaraprmayjunjulaugsepoctnovdec';
const COMMON =
  /^(\d\d?)\/([a-z]{3})\/(\d{4})[: ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d|60)(\.\d+)?(?: ?([+-])(\d\d):?([0-5]\d))?$/i;
const ISO = /(\d{4})[-/](\d\d)[-/](\d\d)[T\s](\d\d:\d\d:\d\d)(?:[.,:](\d+))?(?: ?(Z|[+-]\d\d(?::?\d\d)?)(?!\d))?/;
const WHOLE_ISO = new RegExp(`^${ISO.source}(?: UTC| GMT)?$`);
const EACH_ISO = new RegExp(ISO, 'g');
const HTTP_DATE = /^\w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT$/;
const SYSLOG = /\b([A-Z][a-z]{2}) +(\d\d?) (\d\d:\d\d:\d\d(?:\.\d+)?)/;
const DAY_MS = 86_400_000;
const EARLIEST = Date.UTC(1993, 0);
const LATEST = Date.now() + 366 * DAY_MS;
/** In the year 5138 as seconds and in 1973 as milliseconds, so a larger number is in a finer unit. */
const MOST_SECONDS = 1e11;

function readCommon(text: string): number {
  const [, day, name = '', year, hour, minute, second, fraction = 0, sign = '+', zoneHours = 0, zoneMinutes = 0] =
    COMMON.exec(text) ?? [];
  const month = MONTHS.indexOf(name.toLowerCase()) / 3;
  const midnight = Date.UTC(Number(year), month, Number(day));
  // Catches an unknown month as well as the 31st of a short one.
  if (new Date(midnight).getUTCMonth() !== month) return Number.NaN;
  const zone = Number(`${sign}1`) * (Number(zoneHours) * 60 + Number(zoneMinutes));
  return (
    midnight +
    ((Number(hour) * 60 + Number(minute) - zone) * 60 + Number(second)) * 1000 +
    Math.floor(Number(fraction) * 1000)
  );
}

const HOUR_AT = '10/Oct/2000:'.length;
const USUAL_CLOCK = /(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d /y;
// Neighbouring lines mostly share their day.
let known = { day: 'none', zone: '', midnight: 0 };

const twoDigits = (text: string, at: number): number => text.charCodeAt(at) * 10 + text.charCodeAt(at + 1) - 11 * 48;

/** `10/Oct/2000:13:55:36 -0700`. Without a zone it is taken for UTC. */
export function commonTime(text: string): number {
  USUAL_CLOCK.lastIndex = HOUR_AT;
  if (!USUAL_CLOCK.test(text)) return readCommon(text);
  const day = text.slice(0, HOUR_AT);
  const zone = text.slice(HOUR_AT + 8);
  if (day !== known.day || zone !== known.zone) known = { day, zone, midnight: readCommon(`${day}00:00:00${zone}`) };
  return (
    known.midnight +
    (twoDigits(text, HOUR_AT) * 3600 + twoDigits(text, HOUR_AT + 3) * 60 + twoDigits(text, HOUR_AT + 6)) * 1000
  );
}

function isoTime([, year, month, day, clock, fraction = '', zone = 'Z']: RegExpExecArray): number {
  const offset = zone === 'Z' ? zone : `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : '00'}`;
  return Date.parse(`${year}-${month}-${day}T${clock}.${fraction.padEnd(3, '0').slice(0, 3)}${offset}`);
}

/** That, ISO 8601, an HTTP date, or a number of seconds, milliseconds, microseconds or nanoseconds. */
export function anyTime(value: unknown): number {
  if (typeof value === 'number' || (typeof value === 'string' && /^\d+(\.\d+)?$/.test(value))) {
    let ms = Number(value) * 1000;
    for (let finer = 0; finer < 3 && ms >= MOST_SECONDS * 1000; finer++) ms /= 1000;
    return ms >= 0 && ms < MOST_SECONDS * 1000 ? Math.floor(ms + 0.001) : Number.NaN;
  }
  if (typeof value !== 'string') return Number.NaN;
  const iso = WHOLE_ISO.exec(value);
  if (iso) return isoTime(iso);
  return HTTP_DATE.test(value) ? Date.parse(value) : commonTime(value.replace(/^\[|\]$/g, ''));
}

/** The last time in a prefix, and what to call its source. Syslog's own has no year, so it gets the latest that fits. */
export function timeWithin(prefix: string): { key: string; value: number } | undefined {
  const iso = [...prefix.matchAll(EACH_ISO)].at(-1);
  if (iso) return Number.isNaN(isoTime(iso)) ? undefined : { key: 'the prefix', value: isoTime(iso) };
  const [, month, day, clock] = SYSLOG.exec(prefix) ?? [];
  const tomorrow = Date.now() + DAY_MS;
  const value = [0, 1]
    .map((back) => readCommon(`${day}/${month}/${new Date(tomorrow).getUTCFullYear() - back}:${clock}`))
    .find((time) => time <= tomorrow);
  return value === undefined ? undefined : { key: 'the prefix, which has no year', value };
}

/** Whether a web server could have logged this time. */
export const isPlausible = (time: number): boolean => time >= EARLIEST && time <= LATEST;
