import { Alarm } from '../../base/alarm.js';
import { Fifo } from '../../base/fifo.js';
import type { Clock } from '../../base/world.js';
import type { SourceWatch } from '../../cast/logs.js';
import { weightOf } from '../../transport/batch.js';
import type { Branch } from '../../transport/stream/branch.js';
import type { Selection } from '../../transport/stream/place.js';
import type { StreamPacket } from '../../transport/stream/stream-packet.js';
import type { Epochs } from './epochs.js';
import type { Panel } from './panel.js';

/** Packets past this are left to the receivers' requests. */
const MAX_WAITING_BYTES = 8 * 1024 * 1024;
/** A fast stream's packets are judged several at a time. */
const TICK_MS = 5;

interface Waiting {
  readonly packet: StreamPacket;
  readonly branch: Branch;
  readonly panel: Panel;
  readonly dueMs: number;
  leftOut?: readonly string[];
}

/** What a watch needs of its agent. */
export interface WatchOwner {
  /** From then on, and until `leave`, the stream's ackers are heard. */
  enter(stream: string, epochs: Epochs): void;
  leave(stream: string): void;
  multicast(packet: StreamPacket): void;
}

/** The source's side: it keeps each packet while its acknowledgements are due, and multicasts it again at most once. */
export class Watch implements SourceWatch {
  readonly #clock: Clock;
  readonly #epochs: Epochs;
  readonly #owner: WatchOwner;
  readonly #alarm: Alarm;
  readonly #waiting = new Fifo<Waiting>();
  #waitingBytes = 0;
  #newest: Waiting | undefined;
  /** The stream, if it has had a packet since the last heartbeat. An idle one selects nobody. */
  #active: string | undefined;
  #entered: string | undefined;

  constructor(clock: Clock, epochs: Epochs, owner: WatchOwner) {
    this.#clock = clock;
    this.#epochs = epochs;
    this.#owner = owner;
    this.#alarm = new Alarm(clock, () => this.#judge());
  }

  get place(): SourceWatch['place'] {
    const { panel, wait } = this.#epochs;
    return panel && wait ? { ackEpoch: panel.epoch, graceMs: wait.graceMs } : {};
  }

  add(packet: StreamPacket, branch: Branch): void {
    const { wait } = this.#epochs;
    const panel = this.#epochs.panelOf(packet.place.log?.ackEpoch);
    this.#active = packet.stream;
    // The packet before has left by now, and the branch remembers only its last few skips.
    if (this.#newest) this.#newest.leftOut = leftOutOf(this.#newest);
    this.#newest = undefined;
    if (!panel || !wait || this.#waitingBytes >= MAX_WAITING_BYTES) return;
    // The limit is the one that the packet's own `graceMs` was worked out from.
    const { limitMs } = wait;
    const nowMs = this.#clock.now();
    const roundTripMs = panel.time(packet.span, nowMs);
    if (roundTripMs !== undefined) wait.note(roundTripMs);
    this.#newest = { packet, branch, panel, dueMs: nowMs + limitMs };
    this.#waiting.push(this.#newest);
    this.#waitingBytes += weightOf(packet.batch);
    this.#alarm.ringIn(limitMs);
  }

  select(): Selection | undefined {
    const stream = this.#active;
    this.#active = undefined;
    const selection = stream === undefined ? undefined : this.#epochs.select();
    if (stream === undefined || !selection) return undefined;
    this.#entered = stream;
    this.#owner.enter(stream, this.#epochs);
    return selection;
  }

  stop(): void {
    this.#active = undefined;
    this.#newest = undefined;
    this.#alarm.cancel();
    this.#epochs.stop();
    while (this.#waiting.first) this.#waiting.shift();
    if (this.#entered !== undefined) this.#owner.leave(this.#entered);
  }

  #judge(): void {
    const nowMs = this.#clock.now();
    for (let oldest = this.#waiting.first; oldest; oldest = this.#waiting.first) {
      const { packet, panel, dueMs } = oldest;
      if (dueMs > nowMs) {
        this.#alarm.ringIn(Math.max(TICK_MS, dueMs - nowMs));
        return;
      }
      this.#waiting.shift();
      this.#waitingBytes -= weightOf(packet.batch);
      if (oldest === this.#newest) this.#newest = undefined;
      const leftOut = oldest.leftOut ?? leftOutOf(oldest);
      if (panel.judge(packet.span, (hop) => leftOut.includes(hop))) this.#owner.multicast(packet);
    }
  }
}

function leftOutOf({ packet, branch, panel }: Waiting): string[] {
  return panel.hops.filter((hop) => branch.skippedFor(hop)?.has(packet.span));
}
