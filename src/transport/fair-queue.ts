import { Fifo } from '../base/fifo.js';
import { reportBug } from '../base/time.js';
import type { Cancel, Clock, Log } from '../base/world.js';
import type { Stage } from './stage.js';

const QUANTUM_BYTES = 4096;
/** Roughly what a waiting packet costs beyond its bytes, so that empty ones are bounded too. */
const OVERHEAD_BYTES = 1024;
const PURGE_EVERY_MS = 250;
/** Finding the longest flow takes a pass over all of them, so each pass frees this share of the queue. */
const SHED_SHARE = 1 / 64;

/** Where a packet stands in a queue. */
export interface Standing {
  /** Flows share the link equally. */
  readonly flow: string;
  /** Within a flow, the lowest is sent first and the highest is dropped first. */
  readonly rank: number;
  /** False for a flow that is refused when the queue is full, and never dropped from. */
  readonly mayShed: boolean;
  /** After this long in the queue nobody waits for it any more. The same for all of one flow and rank. */
  readonly maxWaitMs: number;
}

export interface Queued {
  readonly bytes: number;
  readonly standing: Standing;
  /** False once it need not be sent after all. */
  isWanted(): boolean;
  /** It will not be passed on. `refused`: there was no room, and it may fare better elsewhere. */
  drop(why: 'shed' | 'refused'): void;
}

interface Entry {
  readonly packet: Queued;
  readonly next: () => void | Promise<void>;
  readonly atMs: number;
}

interface Rank {
  readonly rank: number;
  readonly entries: Fifo<Entry>;
}

interface Flow {
  readonly mayShed: boolean;
  /** In order of rank, and none of them empty. */
  readonly ranks: Rank[];
  bytes: number;
  deficitBytes: number;
}

/**
 * The stage that never holds up its caller (Terracast §4.4.6). The thesis draws lots among the flows; deficit round
 * robin gives the same shares without the variance.
 */
export class FairQueue {
  bytes = 0;
  /** Told when the first packet has to wait, and when the last has gone. */
  onBacklog: (hasBacklog: boolean) => void = () => {};
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #capacityBytes: number;
  /** The flow whose turn it is comes first. */
  readonly #flows = new Map<string, Flow>();
  #isHeld = true;
  #cancelPurge: Cancel | undefined;

  /** Nothing leaves before `start`. */
  constructor(clock: Clock, log: Log, capacityBytes: number) {
    this.#clock = clock;
    this.#log = log;
    this.#capacityBytes = capacityBytes;
  }

  readonly stage: Stage<Queued> = (packet, next) => {
    if (!this.#isHeld && this.bytes === 0) {
      this.#release(next);
    } else if (!packet.standing.mayShed && !this.#shed()) {
      packet.drop('refused');
    } else {
      this.#add({ packet, next, atMs: this.#clock.now() });
      this.#shed();
    }
    this.#pump();
  };

  start(): void {
    this.#isHeld = false;
    this.#pump();
  }

  /** For how long the flow's oldest packet has been waiting. */
  waitedMs(name: string): number {
    const nowMs = this.#clock.now();
    return Math.max(
      0,
      ...(this.#flows.get(name)?.ranks.map(({ entries }) => nowMs - (entries.first?.atMs ?? nowMs)) ?? []),
    );
  }

  /** Refuses all that the flow has waiting, after all. */
  evict(name: string): void {
    const flow = this.#flows.get(name);
    while (flow && flow.bytes > 0) this.#take(name, flow, 0).packet.drop('refused');
  }

  /** Forgets what is waiting, and tells nobody. */
  clear(): void {
    this.#isHeld = true;
    this.#flows.clear();
    this.bytes = 0;
    this.#cancelPurge?.();
  }

  #add(entry: Entry): void {
    const { flow: name, rank, mayShed, maxWaitMs } = entry.packet.standing;
    const flow = this.#flows.get(name) ?? { mayShed, ranks: [], bytes: 0, deficitBytes: 0 };
    this.#flows.set(name, flow);
    const at = flow.ranks.findLastIndex((other) => other.rank <= rank);
    if (flow.ranks[at]?.rank === rank) flow.ranks[at].entries.push(entry);
    else flow.ranks.splice(at + 1, 0, { rank, entries: fifoOf(entry) });
    this.#account(flow, entry.packet.bytes + OVERHEAD_BYTES);
    if (Number.isFinite(maxWaitMs)) this.#cancelPurge ??= this.#clock.after(PURGE_EVERY_MS, () => this.#purge());
  }

  #pump(): void {
    while (!this.#isHeld && this.bytes > 0) {
      const [name, flow] = this.#flows.entries().next().value as [string, Flow];
      const entry = (flow.ranks[0] as Rank).entries.first as Entry;
      const { packet } = entry;
      if (!packet.isWanted() || hasExpired(entry, this.#clock.now())) {
        this.#take(name, flow, 0).packet.drop('shed');
      } else if (this.#flows.size === 1 || packet.bytes <= flow.deficitBytes) {
        flow.deficitBytes = Math.max(0, flow.deficitBytes - packet.bytes);
        this.#release(this.#take(name, flow, 0).next);
      } else {
        flow.deficitBytes += QUANTUM_BYTES;
        this.#flows.delete(name);
        this.#flows.set(name, flow);
      }
    }
  }

  #release(next: Entry['next']): void {
    this.#isHeld = true;
    const fail = (error: unknown): void => reportBug(this.#log, error);
    try {
      const holding = next();
      if (holding) void holding.catch(fail).then(() => this.start());
      else this.#isHeld = false;
    } catch (error) {
      fail(error);
      this.#isHeld = false;
    }
  }

  /** Drops from the longest flows, oldest packet of the least important rank first. Returns whether there is room. */
  #shed(): boolean {
    while (this.bytes >= this.#capacityBytes) {
      let longest: [string, Flow] | undefined;
      for (const pair of this.#flows) if (pair[1].mayShed && pair[1].bytes > (longest?.[1].bytes ?? 0)) longest = pair;
      if (!longest) return false;
      const [name, flow] = longest;
      const goalBytes = this.bytes - this.#capacityBytes * SHED_SHARE;
      while (flow.bytes > 0 && this.bytes > goalBytes)
        this.#take(name, flow, flow.ranks.length - 1).packet.drop('shed');
    }
    return true;
  }

  #purge(): void {
    const nowMs = this.#clock.now();
    for (const [name, flow] of this.#flows) {
      for (let at = flow.ranks.length - 1; at >= 0; at--) {
        const entries = flow.ranks[at]?.entries;
        while (entries?.first && hasExpired(entries.first, nowMs)) this.#take(name, flow, at).packet.drop('shed');
      }
    }
    this.#cancelPurge = this.bytes > 0 ? this.#clock.after(PURGE_EVERY_MS, () => this.#purge()) : undefined;
  }

  #take(name: string, flow: Flow, at: number): Entry {
    const { entries } = flow.ranks[at] as Rank;
    const entry = entries.shift() as Entry;
    if (entries.size === 0) flow.ranks.splice(at, 1);
    if (flow.ranks.length === 0) this.#flows.delete(name);
    this.#account(flow, -entry.packet.bytes - OVERHEAD_BYTES);
    return entry;
  }

  #account(flow: Flow, bytes: number): void {
    flow.bytes += bytes;
    this.bytes += bytes;
    if (this.bytes === 0 || this.bytes === bytes) this.onBacklog(this.bytes > 0);
  }
}

function hasExpired({ packet, atMs }: Entry, nowMs: number): boolean {
  return nowMs - atMs > packet.standing.maxWaitMs;
}

function fifoOf(entry: Entry): Fifo<Entry> {
  const entries = new Fifo<Entry>();
  entries.push(entry);
  return entries;
}
