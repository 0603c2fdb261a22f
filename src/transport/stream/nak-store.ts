import { Fifo } from '../../base/fifo.js';
import type { Cancel, Clock } from '../../base/world.js';
import { weightOf } from '../batch.js';
import type { Stage } from '../stage.js';
import type { Shelf } from './shelf.js';
import { isBeat, type StreamPacket } from './stream-packet.js';
import type { Arrival } from './topology.js';

const SWEEP_SLACK_MS = 1000;

/** The agent's one store of packets that it may be asked for again (Terracast §4.3.5), oldest out first. */
export class NakStore {
  bytes = 0;
  readonly maxAgeMs: number;
  readonly #clock: Clock;
  readonly #self: string;
  readonly #maxBytes: number;
  readonly #kept = new Fifo<{ readonly packet: StreamPacket; readonly shelf: Shelf; readonly atMs: number }>();
  #cancelSweep: Cancel | undefined;

  constructor(clock: Clock, self: string, maxBytes: number, maxAgeMs: number) {
    this.#clock = clock;
    this.#self = self;
    this.#maxBytes = maxBytes;
    this.maxAgeMs = maxAgeMs;
  }

  /** It comes before the links' queues, which is where packets are dropped. A host that routes to nobody keeps none. */
  readonly stage: Stage<Arrival> = ({ packet, branch: { shelf, answersNaks }, role }, next) => {
    if (answersNaks && !isBeat(packet) && role.path !== this.#self && shelf.add(packet)) {
      this.#kept.push({ packet, shelf, atMs: this.#clock.now() });
      this.bytes += weightOf(packet.batch);
      this.#purge();
    }
    return next();
  };

  #purge(): void {
    const nowMs = this.#clock.now();
    for (let oldest = this.#kept.first; oldest; oldest = this.#kept.first) {
      const leftMs = oldest.atMs + this.maxAgeMs - nowMs;
      if (this.bytes <= this.#maxBytes && leftMs > 0) {
        this.#cancelSweep ??= this.#clock.after(leftMs + SWEEP_SLACK_MS, () => {
          this.#cancelSweep = undefined;
          this.#purge();
        });
        return;
      }
      this.#kept.shift();
      oldest.shelf.remove(oldest.packet);
      this.bytes -= weightOf(oldest.packet.batch);
    }
  }
}
