import { BoundedMap } from '../base/bounded-map.js';
import { Fifo } from '../base/fifo.js';
import type { World } from '../base/world.js';
import { cutChunk, MIN_CHUNK_BYTES } from '../wire/chunks.js';
import { CreditWindow } from './credit-window.js';
import { FairQueue, type Queued } from './fair-queue.js';
import { Patience } from './patience.js';
import { chain, type UserStages } from './pipeline.js';
import type { Packet, Stage } from './stage.js';

const MAX_EVICTED_FLOWS = 256;

export interface Parcel extends Queued {
  /** What users' stages see of it. They do not see requests, such as those of `send`. */
  readonly packet: Packet | undefined;
  /** Called when the parcel's turn comes, so that links share one copy until then. */
  encode(): Uint8Array[];
  /** The peer has read all of it. */
  taken(): void;
}

/** A link's outbound pipeline: the fair queue, users' stages, and then chunks behind a credit window. */
export class DataLane {
  readonly patience: Patience;
  readonly #write: (parts: Uint8Array[]) => void;
  readonly #queue: FairQueue;
  readonly #window: CreditWindow;
  readonly #pipeline: Stage<Parcel>;
  readonly #unacked = new Fifo<{ readonly parcel: Parcel; readonly endsAt: number }>();
  readonly #evicted = new BoundedMap<string, true>(MAX_EVICTED_FLOWS);
  #userStages: UserStages | undefined;
  /** What is left of the frame that is leaving. */
  #rest: Uint8Array[] = [];
  #onRoom: (() => void) | undefined;
  #isClosed = false;

  constructor({ clock, log }: World, capacityBytes: number, write: (parts: Uint8Array[]) => void) {
    this.#write = write;
    this.patience = new Patience(clock);
    this.#window = new CreditWindow(clock);
    this.#queue = new FairQueue(clock, log, capacityBytes);
    this.#queue.onBacklog = (hasBacklog) => this.patience.setBacklog(hasBacklog);
    this.#pipeline = chain<Parcel>([this.#queue.stage, (parcel, next) => this.#intercept(parcel, next)]);
  }

  get queuedBytes(): number {
    return this.#queue.bytes;
  }

  /** About what the link carries in 150 ms, once it has been busy. */
  get windowBytes(): number {
    return this.#window.sizeBytes;
  }

  noteRoundTrip(tookMs: number): void {
    this.#window.noteRoundTrip(tookMs);
  }

  /** For how long the flow has been waiting. The wait for a window that is still opening says nothing of the link. */
  lagMs(flow: string): number {
    return this.#window.isOpening ? 0 : this.#queue.waitedMs(flow);
  }

  /**
   * Until the flow returns, only its base layer is repaired here. Its new link may cross the same bottleneck, where
   * TCP would give these repairs as much as it gives the base layer.
   */
  evict(flow: string): void {
    this.#evicted.set(flow, true);
    this.#queue.evict(flow);
  }

  open(userStages: UserStages | undefined): void {
    this.#userStages = userStages;
    this.#queue.start();
  }

  add(parcel: Parcel): void {
    const { packet, standing } = parcel;
    if (!packet?.isRepair) this.#evicted.delete(standing.flow);
    if (packet && packet.layer > 0 && standing.mayShed && this.#evicted.has(standing.flow)) parcel.drop('shed');
    else void this.#pipeline(parcel, () => this.#transmit(parcel));
  }

  acknowledge(bytes: number): void {
    const before = this.#window.ackedBytes;
    if (bytes <= before) return;
    this.#window.acknowledge(bytes);
    const { ackedBytes } = this.#window;
    this.patience.earn(ackedBytes - before);
    while (this.#unacked.first && this.#unacked.first.endsAt <= ackedBytes) this.#unacked.shift()?.parcel.taken();
    if (!this.#writeWhatFits()) return;
    this.#onRoom?.();
    this.#onRoom = undefined;
  }

  close(): void {
    this.#isClosed = true;
    this.#rest = [];
    this.#queue.clear();
  }

  #intercept(parcel: Parcel, next: () => void | Promise<void>): void | Promise<void> {
    if (!parcel.packet || !this.#userStages) return next();
    return this.#userStages.run('outbound', parcel.packet, next, () => parcel.drop('shed'));
  }

  /** Holds the pipeline until there is room for more, so that the next packet is chosen as late as can be. */
  #transmit(parcel: Parcel): void | Promise<void> {
    if (this.#isClosed) return;
    this.#rest = parcel.encode();
    this.#unacked.push({
      parcel,
      endsAt: this.#rest.reduce((end, { length }) => end + length, this.#window.sentBytes),
    });
    if (this.#writeWhatFits()) return;
    return new Promise((resolve) => {
      this.#onRoom = resolve;
    });
  }

  /** Returns whether there is room for another frame. */
  #writeWhatFits(): boolean {
    const parts: Uint8Array[] = [];
    while (this.#rest.length > 0 && this.#window.roomBytes > 0) {
      this.#window.sent(cutChunk('data', this.#rest, Math.max(MIN_CHUNK_BYTES, this.#window.roomBytes), parts));
    }
    if (parts.length > 0) this.#write(parts);
    return this.#rest.length === 0 && this.#window.roomBytes > 0;
  }
}
