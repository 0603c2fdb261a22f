import { CertificateError, messageOf, StorageError } from '../../base/errors.js';
import { throttledLog } from '../../base/throttled-log.js';
import { MINUTE_MS } from '../../base/time.js';
import type { Cancel, Change, Log, OrderedStore, World } from '../../base/world.js';
import type { Member, Trust } from '../../identity/member.js';
import { weightOf } from '../../transport/batch.js';
import type { Peer } from '../../transport/links.js';
import type { StreamPacket } from '../../transport/stream/stream-packet.js';
import { encode } from '../../wire/codec.js';
import { firstFrom } from '../ranges.js';
import { type Keeping, planAddition } from './addition.js';
import { Draft } from './draft.js';
import { FORMAT_VERSION, type Holding, packetKey, VERSION_KEY } from './format.js';
import { commitOrMakeRoom } from './full-disk.js';
import { checkVersion, RecordReader } from './records.js';
import { MAX_STREAMS, PACKET_OVERHEAD_BYTES, type Retention, trim } from './retention.js';

export const PAGE_BYTES = 512 * 1024;
export const MAX_PAGE_PACKETS = 256;
/** The instance of a store that has not been read from disk. */
export const UNOPENED = 0;
const MAX_WAITING_BYTES = 64 * 1024 * 1024;

interface Job {
  readonly plan: (draft: Draft, disk: OrderedStore) => void;
  readonly settle: (failure?: unknown) => void;
}

/** A log server's packets, as their origins signed them. Whatever arrives during one commit shares the next. */
export class LogStore {
  /** Those that changed longest ago come first. */
  readonly holdings = new Map<string, Holding>();
  bytes = 0;
  /** Drawn anew whenever the store is read from disk, so that others can tell that what they knew of it may be void. */
  instance = UNOPENED;
  /** `after` is undefined for a stream that is gone. */
  onChange: (before: Holding | undefined, after: Holding | undefined) => void = () => {};
  readonly #world: World;
  readonly #trust: Trust;
  readonly #retention: Retention;
  readonly #records: RecordReader;
  /** A throttle each, so that one kind of warning cannot hide the other. */
  readonly #logFailure: Log;
  readonly #logForgetting: Log;
  #disk: OrderedStore | undefined;
  #jobs: Job[] = [];
  #waitingBytes = 0;
  #isWriting = false;
  #isTrimDue = false;
  #cancelSweep: Cancel | undefined;

  constructor(world: World, trust: Trust, retention: Retention) {
    this.#world = world;
    this.#trust = trust;
    this.#retention = retention;
    this.#records = new RecordReader(world.clock, world.log);
    this.#logFailure = throttledLog(world.clock, world.log);
    this.#logForgetting = throttledLog(world.clock, world.log);
  }

  /** Reads what an earlier run has left. Throws a StorageError for a store of a later release. */
  async restore(): Promise<void> {
    if (!this.#world.logDisk?.exists) return;
    await this.#open();
    this.#isTrimDue = true;
    void this.#writeAll();
  }

  /** The packets are of one stream. Resolves when they are on disk, or rejects with a StorageError. */
  async add(packets: readonly StreamPacket[], keeping?: Keeping): Promise<void> {
    const bytes = packets.reduce((sum, { batch }) => sum + batch.body.length + PACKET_OVERHEAD_BYTES, 0);
    if (this.#waitingBytes >= MAX_WAITING_BYTES) throw new StorageError('the disk of the log does not keep up');
    this.#waitingBytes += bytes;
    let isWhole = true;
    try {
      await this.#write((draft) => {
        const isWelcome = ({ stream }: StreamPacket): boolean =>
          !!keeping || this.holdings.has(stream) || this.holdings.size < MAX_STREAMS;
        isWhole = packets.filter(isWelcome).every((packet) => planAddition(draft, packet, keeping, this.#world.clock));
      });
    } finally {
      this.#waitingBytes -= bytes;
    }
    if (!isWhole) throw new StorageError('the log has too many holes in this stream');
  }

  setPartners(stream: string, partners: readonly Peer[]): Promise<void> {
    return this.#write((draft) => {
      const holding = draft.holding(stream);
      if (holding?.keeping) draft.update({ ...holding, keeping: { ...holding.keeping, partners } });
    });
  }

  /** One page, which begins with the packet that holds `from` and has no hole. */
  read(stream: string, from: number, to: number): StreamPacket[] {
    const chain = firstFrom(this.holdings.get(stream)?.ranges ?? [], from) === from && this.#chainOf(stream);
    const origin = chain && honouredIn(chain, this.#trust, this.#world.clock.wallMs());
    if (!origin) return [];
    const packets: StreamPacket[] = [];
    let [next, bytes] = [from, 0];
    for (const [key, value] of this.#packetsFrom(stream, from)) {
      const packet = this.#records.packet(key, value, origin);
      if (!packet || packet.span[1] > next) break;
      packets.push(packet);
      [next, bytes] = [packet.span[2], bytes + weightOf(packet.batch)];
      if (next >= to || bytes >= PAGE_BYTES || packets.length >= MAX_PAGE_PACKETS) break;
    }
    return packets;
  }

  /** Whether the stream's publisher is revoked. Judged at a time when it was valid, since this clock may be wrong. */
  isRevoked(stream: string): boolean {
    const holding = this.holdings.get(stream);
    const chain = holding && this.#chainOf(stream);
    return !!chain && !honouredIn(chain, this.#trust, holding.expiresMs);
  }

  /** Where the stream stood at `wallMs`, as far as this store can tell. */
  indexAt({ stream, ranges, oldestMs, newestMs }: Holding, wallMs: number): number {
    let [low, high] = [ranges[0]?.[0] ?? 0, ranges.at(-1)?.[1] ?? 0];
    if (wallMs > newestMs) return high;
    while (wallMs > oldestMs && low < high) {
      // The sum of two high indexes would be rounded.
      const middle = low + Math.floor((high - low) / 2);
      const [record] = this.#packetsFrom(stream, middle);
      const atMs = (record && this.#records.timeOf(...record)) ?? wallMs;
      if (atMs >= wallMs) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #chainOf(stream: string): readonly Uint8Array[] | undefined {
    return this.#disk && this.#records.chain(this.#disk, stream);
  }

  #packetsFrom(stream: string, index: number): ReturnType<OrderedStore['range']> {
    return this.#disk?.range(packetKey(stream, index + 1), packetKey(stream, Number.MAX_SAFE_INTEGER)) ?? [];
  }

  #write(plan: Job['plan']): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#jobs.push({ plan, settle: (failure) => (failure ? reject(failure) : resolve()) });
      void this.#writeAll();
    });
  }

  async #writeAll(): Promise<void> {
    if (this.#isWriting) return;
    this.#isWriting = true;
    while (this.#jobs.length > 0 || this.#isTrimDue) {
      // On its own, so that a full disk does not refuse the deletes that would make room.
      const jobs = this.#isTrimDue ? [this.#trimJob()] : this.#jobs.splice(0);
      const failure = await this.#commit(jobs).catch((error: unknown) => error);
      if (failure) this.#logFailure('warn', `cannot write to the log: ${messageOf(failure)}`);
      for (const { settle } of jobs) settle(failure);
    }
    this.#isWriting = false;
    if (this.holdings.size === 0) return;
    this.#cancelSweep ??= this.#world.clock.after(Math.min(MINUTE_MS, this.#retention.maxAgeMs / 4), () => {
      this.#cancelSweep = undefined;
      this.#isTrimDue = true;
      void this.#writeAll();
    });
  }

  #trimJob(): Job {
    this.#isTrimDue = false;
    let hasTrimmed = false;
    return {
      plan: (draft, disk) => {
        const sound = this.#records.withoutDamagedPackets(disk, draft);
        trim(sound, draft, [...this.holdings.values()], this.#retention, this.#world.clock.wallMs());
        hasTrimmed = draft.changed.size > 0;
        const isKept = (stream: string): boolean => !!this.holdings.get(stream)?.keeping;
        if (this.holdings.size > MAX_STREAMS && [...draft.changed.keys()].some(isKept))
          this.#logForgetting(
            'warn',
            `the log is over ${MAX_STREAMS} streams, and forgets the oldest: a subscriber that lacks them is not told`,
          );
      },
      settle: (failure) => {
        this.#isTrimDue = hasTrimmed && !failure;
      },
    };
  }

  async #commit(jobs: readonly Job[]): Promise<void> {
    const disk = this.#disk ?? (await this.#open());
    const { instance } = this;
    const checkNotReset = (): void => {
      if (instance !== this.instance) throw new StorageError('the log was found damaged, and has been set aside');
    };
    const commit = (changes: readonly Change[]): Promise<void> => {
      checkNotReset();
      return disk.commit(changes);
    };
    const draft = new Draft(this.holdings);
    if (this.holdings.size === 0 && !disk.get(VERSION_KEY)) draft.put(VERSION_KEY, encode(FORMAT_VERSION));
    for (const { plan } of jobs) plan(draft, disk);
    if (draft.changed.size > 0) await commitOrMakeRoom(draft.changes, commit);
    checkNotReset();
    for (const [stream, holding] of draft.changed) this.#show(stream, holding ?? undefined);
    this.#isTrimDue ||= this.bytes > this.#retention.maxBytes || this.holdings.size > MAX_STREAMS;
  }

  async #open(): Promise<OrderedStore> {
    const disk = await this.#world.logDisk?.open();
    if (!disk) throw new StorageError('an agent with no folder cannot keep a log');
    checkVersion(disk);
    const forget = (): void => {
      this.instance = Math.floor(this.#world.random() * 2 ** 48);
      for (const stream of [...this.holdings.keys()]) this.#show(stream, undefined);
    };
    forget();
    disk.onReset = forget;
    const { instance } = this;
    const holdings = this.#records.holdings(disk);
    for (const holding of instance === this.instance ? holdings : []) this.#show(holding.stream, holding);
    this.#disk = disk;
    return disk;
  }

  #show(stream: string, after: Holding | undefined): void {
    const before = this.holdings.get(stream);
    this.holdings.delete(stream);
    if (after) this.holdings.set(stream, after);
    this.bytes += (after?.bytes ?? 0) - (before?.bytes ?? 0);
    this.onChange(before, after);
  }
}

/** Undefined for a publisher whose certificate has expired or been revoked since, or whose authority has gone. */
function honouredIn(chain: readonly Uint8Array[], trust: Trust, wallMs: number): Member | undefined {
  try {
    const origin = trust.admit(chain);
    return trust.objectionTo(origin, wallMs) ? undefined : origin;
  } catch (error) {
    if (error instanceof CertificateError) return undefined;
    throw error;
  }
}
