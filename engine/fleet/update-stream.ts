// Totals that members pass on to each other, so that one learns of a client before it has seen it.
// One that is lost does little harm: a member also gets the total whenever it sends a change of its own.
import type { Link } from './link.js';
import type { Update, UpdatesReply } from './store.js';

/** A total with carry-over takes more of this room. */
const RECORD_ROOM = 50;
const URGENT_RECORDS = 40;

const roomFor = ([, , total]: Update): number => 1 + (total.earlier.length >> 4);

/** Takes as many updates from the front of the queue as fit. */
function takeRecords(queue: Update[], most: number): Update[][] {
  const records: Update[][] = [];
  while (queue.length > 0 && records.length < most) {
    let length = 0;
    for (let room = RECORD_ROOM; room > 0 && length < queue.length; length++) room -= roomFor(queue[length] as Update);
    records.push(queue.splice(0, length));
  }
  return records;
}

export class UpdateStream {
  private readonly link: Link;
  private readonly capacity: number;
  /** After a refund or a reset. They go first and wait their turn, because until then others refuse for no reason. */
  private lowered: Update[] = [];
  /** Keys that have reached a limit. */
  private full: Update[] = [];
  /** A sample of the rest. In a small or quiet fleet it is all of it. */
  private other: Update[] = [];
  private cursors: readonly string[] | undefined = undefined;

  constructor(link: Link, capacity: number) {
    this.link = link;
    this.capacity = capacity;
  }

  get hasMore(): boolean {
    return this.lowered.length > 0;
  }

  add(update: Update, kind: 'lowered' | 'full' | 'other'): void {
    const most = kind === 'lowered' ? this.capacity : RECORD_ROOM * (kind === 'full' ? URGENT_RECORDS : 1);
    if (this[kind].length < most) this[kind].push(update);
  }

  /** Resolves to undefined if the store did not answer. */
  async exchange(): Promise<UpdatesReply | undefined> {
    const lowered = takeRecords(this.lowered, URGENT_RECORDS);
    const full = takeRecords(this.full.splice(0), URGENT_RECORDS - lowered.length);
    const recent = takeRecords(this.other.splice(0), 1);
    const request = { cursors: this.cursors, urgent: [...lowered, ...full], recent };
    const reply = await this.link.run(this, (store) => store.exchangeUpdates(request));
    if (reply) this.cursors = reply.cursors;
    else {
      this.lowered = [...lowered.flat(), ...this.lowered].slice(-this.capacity);
      this.full = [...full.flat(), ...this.full].slice(-RECORD_ROOM * URGENT_RECORDS);
      this.other = [...recent.flat(), ...this.other].slice(-RECORD_ROOM);
    }
    return reply;
  }
}
