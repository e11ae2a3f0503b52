import type { Link } from './link.js';
import type { ReplicationPort } from './port.js';
import type { Stamps } from './stamps.js';
import type { FleetSettings } from './store.js';
import type { UpdateStream } from './update-stream.js';

/** What the parts of a member have in common. */
export interface FleetContext {
  readonly port: ReplicationPort;
  readonly settings: FleetSettings;
  readonly link: Link;
  readonly stamps: Stamps;
  readonly updates: UpdateStream;
  /** The store has lost data, so what this member knows should be sent again. */
  resync(): void;
}
