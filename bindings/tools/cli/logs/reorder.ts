// Puts requests into the order of their times.

export interface LoggedRequest {
  time: number;
  client: string;
  /** The same for every request of one client, if the reader gave it one. */
  clientNumber?: number;
  /** Empty, like `target`, where the client sent no HTTP or the log leaves it out. */
  method: string;
  target: string;
  /** 0 where there was no response. */
  status: number;
}

const NUMBERS_PER_REQUEST = 6;

/** Sorted requests in one text and one array: waiting ones then cost the garbage collector nothing. */
export interface PackedRequests {
  readonly count: number;
  readonly medianTime: number;
  /** Whether they came in falling order, as cloud consoles export them. */
  readonly isNewestFirst: boolean;
  readonly text: string;
  /** Per request: its time, its status, where its client, method and target end in the text, and its client's number. */
  readonly numbers: Float64Array;
}

function runsBackwards(requests: readonly LoggedRequest[]): boolean {
  let [rises, falls] = [0, 0];
  for (let at = 1; at < requests.length; at++) {
    const step = (requests[at] as LoggedRequest).time - (requests[at - 1] as LoggedRequest).time;
    if (step > 0) rises++;
    else if (step < 0) falls++;
  }
  return falls > 1 + 4 * rises;
}

/** The requests' indexes by time. Sorting plain numbers spares a call for each comparison. */
function orderOf(requests: readonly LoggedRequest[]): ArrayLike<number> {
  const count = requests.length;
  const earliest = requests.reduce((least, { time }) => Math.min(least, time), Infinity);
  const keys = new Float64Array(count);
  for (let at = 0; at < count; at++) keys[at] = ((requests[at] as LoggedRequest).time - earliest) * count + at;
  if ((keys.sort()[count - 1] as number) > 2 ** 52)
    return [...requests.keys()].sort(
      (a, b) => (requests[a] as LoggedRequest).time - (requests[b] as LoggedRequest).time,
    );
  for (let at = 0; at < count; at++) keys[at] = (keys[at] as number) - Math.floor((keys[at] as number) / count) * count;
  return keys;
}

export function pack(
  requests: readonly LoggedRequest[],
  clients?: { numberOf(client: string): number },
): PackedRequests {
  const count = requests.length;
  const numbers = new Float64Array(count * NUMBERS_PER_REQUEST);
  const order = orderOf(requests);
  let text = '';
  for (let index = 0, at = 0; index < count; index++) {
    const { time, status, client, method, target } = requests[(order[index] as number) | 0] as LoggedRequest;
    numbers[at++] = time;
    numbers[at++] = status;
    numbers[at++] = text.length + client.length;
    numbers[at++] = text.length + client.length + method.length;
    text += client + method + target;
    numbers[at++] = text.length;
    numbers[at++] = clients ? clients.numberOf(client) : 0;
  }
  const medianTime = numbers[((count - 1) >> 1) * NUMBERS_PER_REQUEST] ?? Number.NaN;
  return { count, isNewestFirst: runsBackwards(requests), medianTime, text, numbers };
}

class Cursor {
  readonly order: number;
  readonly bytes: number;
  private readonly text: string;
  private readonly numbers: Float64Array;
  private at = 0;
  private textAt = 0;

  constructor({ text, numbers }: PackedRequests, order: number) {
    this.order = order;
    this.text = text;
    this.numbers = numbers;
    this.bytes = text.length + numbers.byteLength + 200;
  }

  /** Infinity once all are taken. */
  get nextTime(): number {
    return this.at < this.numbers.length ? (this.numbers[this.at] as number) : Infinity;
  }

  take(): LoggedRequest {
    const { numbers, text, at, textAt } = this;
    this.at += NUMBERS_PER_REQUEST;
    this.textAt = (numbers[at + 4] as number) | 0;
    const clientEnd = (numbers[at + 2] as number) | 0;
    const methodEnd = (numbers[at + 3] as number) | 0;
    return {
      time: numbers[at] as number,
      client: text.slice(textAt, clientEnd),
      clientNumber: (numbers[at + 5] as number) | 0,
      method: text.slice(clientEnd, methodEnd),
      target: text.slice(methodEnd, this.textAt),
      status: (numbers[at + 1] as number) | 0,
    };
  }
}

const comesFirst = (a: Cursor, b: Cursor): boolean =>
  a.nextTime < b.nextTime || (a.nextTime === b.nextTime && a.order < b.order);

/** Requests of equal time keep the order in which they were added. */
export class Reorderer {
  /** A binary heap, the cursor with the earliest request on top. */
  private readonly heap: Cursor[] = [];
  private readonly minBytes: number;
  private readonly maxBytes: number;
  private bytes = 0;
  private added = 0;

  constructor(minBytes: number, maxBytes: number) {
    this.minBytes = minBytes;
    this.maxBytes = maxBytes;
  }

  /** Takes one request or more. */
  add(requests: PackedRequests): void {
    const { heap } = this;
    const cursor = new Cursor(requests, this.added++);
    this.bytes += cursor.bytes;
    let at = heap.length;
    for (; at > 0 && comesFirst(cursor, heap[(at - 1) >> 1] as Cursor); at = (at - 1) >> 1)
      heap[at] = heap[(at - 1) >> 1] as Cursor;
    heap[at] = cursor;
  }

  /** Hands over requests from before `time` while enough are held, and later ones too while too many are. Infinity takes all. */
  release(time: number, visitor: (request: LoggedRequest) => void): void {
    const { heap } = this;
    const fewest = time === Infinity ? 0 : this.minBytes;
    for (let top = heap[0]; top && this.bytes > (top.nextTime < time ? fewest : this.maxBytes); top = heap[0]) {
      // The cursor stays on top for all its requests of one time.
      const { nextTime } = top;
      do visitor(top.take());
      while (top.nextTime === nextTime);
      if (top.nextTime === Infinity) {
        this.bytes -= top.bytes;
        top = heap.pop() as Cursor;
      }
      if (heap.length > 0) this.sink(top);
    }
  }

  private sink(cursor: Cursor): void {
    const { heap } = this;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && comesFirst(heap[child + 1] as Cursor, heap[child] as Cursor)) child++;
      if (comesFirst(cursor, heap[child] as Cursor)) break;
      heap[at] = heap[child] as Cursor;
      at = child;
    }
    heap[at] = cursor;
  }
}
