// The shapes of traffic. Each is one client, and yields its request times in order, in milliseconds from the start.

export interface Shape {
  readonly title: string;
  /** By name: the label, the first value and the largest. */
  readonly inputs: Record<string, readonly [label: string, value: number, max: number]>;
  times(value: (input: string) => number, lengthMs: number): Iterable<number>;
}

/** The golden ratio's multiples spread evenly without repeating, so pauses vary yet every run is the same. */
const wobble = (index: number): number => 0.5 + ((index * 0.618_034) % 1);

export const SHAPES: Record<string, Shape> = {
  flood: {
    title: 'Steady flood',
    inputs: { rate: ['Requests per second', 12, 500], from: ['From second', 15, 3600], to: ['To second', 75, 3600] },
    *times(value, lengthMs): Iterable<number> {
      const end = Math.min(value('to') * 1000, lengthMs);
      for (
        let sent = 0, time = value('from') * 1000;
        time < end;
        time = value('from') * 1000 + (++sent * 1000) / value('rate')
      )
        yield time;
    },
  },
  bursts: {
    title: 'Bursts',
    inputs: { size: ['Requests at once', 60, 500], every: ['Seconds between', 17, 3600] },
    *times(value, lengthMs): Iterable<number> {
      for (let start = 0; start < lengthMs; start += Math.max(value('every'), 1) * 1000) {
        for (let sent = 0; sent < value('size'); sent++) yield start + sent;
      }
    },
  },
  visitor: {
    title: 'Browsing visitor',
    inputs: { files: ['Files per page', 12, 200], pause: ['Seconds per page', 8, 3600] },
    *times(value, lengthMs): Iterable<number> {
      for (let page = 1, start = 0; start < lengthMs; start += Math.max(value('pause'), 1) * 1000 * wobble(page++)) {
        const files = Math.round(value('files') * wobble(page * 7));
        for (let sent = 0; sent <= files; sent++) yield start + (sent * 400) / (files + 1);
      }
    },
  },
};

/** The inputs of distributed.ts, whose traffic has many clients. */
export const DISTRIBUTED: Omit<Shape, 'times'> = {
  title: 'Flood from many addresses',
  inputs: {
    capacity: ["Server's requests per second", 100, 2000],
    rate: ["Flood's requests per second", 1500, 20_000],
    from: ['From second', 45, 3600],
    to: ['To second', 90, 3600],
  },
};
