// Reads a log's records. One that has passed the disk's checksum and makes no sense counts as missing, so readers ask
// the other keeper.
import { StorageError } from '../../base/errors.js';
import { throttledLog } from '../../base/throttled-log.js';
import type { Clock, Log, OrderedStore } from '../../base/world.js';
import type { Member } from '../../identity/member.js';
import { parseBatch } from '../../transport/batch.js';
import { type StreamPacket, streamPacketOf } from '../../transport/stream/stream-packet.js';
import { decode, MalformedError } from '../../wire/codec.js';
import { CHAIN } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Draft } from './draft.js';
import {
  FORMAT_VERSION,
  HOLDING,
  HOLDING_KEYS,
  type Holding,
  holdingKey,
  originKey,
  packetKey,
  STORED_PACKET,
  VERSION_KEY,
} from './format.js';

export function checkVersion(disk: OrderedStore): void {
  const version = versionOf(disk);
  if (version <= FORMAT_VERSION) return;
  throw new StorageError(
    `the log has format ${version}, and this release reads up to ${FORMAT_VERSION}: upgrade selectcast`,
  );
}

function versionOf(disk: OrderedStore): number {
  const stored = disk.get(VERSION_KEY);
  try {
    return stored ? decode(stored, shapes.natural) : FORMAT_VERSION;
  } catch (cause) {
    throw new StorageError(
      'the log does not say which format it has: it is damaged, or of a later release. To start without it, move the folder "log" away',
      { cause },
    );
  }
}

export class RecordReader {
  readonly #clock: Clock;
  readonly #log: Log;

  constructor(clock: Clock, log: Log) {
    this.#clock = clock;
    this.#log = throttledLog(clock, log);
  }

  holdings(disk: OrderedStore): Holding[] {
    return Array.from(disk.range(...HOLDING_KEYS), ([key, value]) =>
      this.#unlessDamaged(key, () => {
        const holding = decode(value, HOLDING);
        if (key !== holdingKey(holding.stream)) throw new MalformedError('it is about another stream');
        return holding;
      }),
    ).filter((holding) => holding !== undefined);
  }

  /** The certificates of a stream's publisher. */
  chain(disk: OrderedStore, stream: string): readonly Uint8Array[] | undefined {
    const key = originKey(stream);
    const value = disk.get(key);
    return value && this.#unlessDamaged(key, () => decode(value, CHAIN));
  }

  packet(key: string, value: Uint8Array, origin: Member): StreamPacket | undefined {
    return this.#unlessDamaged(key, () => {
      const [atMs, from, body, signature] = decode(value, STORED_PACKET);
      const ageMs = Math.max(0, this.#clock.wallMs() - atMs);
      const packet = streamPacketOf(parseBatch(origin, body, signature), this.#clock.now(), ageMs);
      if (packet && (key !== packetKey(packet.stream, packet.span[2]) || from !== packet.span[1])) {
        throw new MalformedError('it holds another packet');
      }
      return packet;
    });
  }

  /** When a packet was published, on this host's wall clock. */
  timeOf(key: string, value: Uint8Array): number | undefined {
    return this.#unlessDamaged(key, () => decode(value, STORED_PACKET)[0]);
  }

  /** The disk as a trim sees it. A damaged packet in its way is deleted, or it would stop every trim for good. */
  withoutDamagedPackets(disk: OrderedStore, draft: Draft): Pick<OrderedStore, 'range'> {
    const isSound = (key: string, value: Uint8Array): boolean => this.timeOf(key, value) !== undefined;
    return {
      *range(from, to) {
        for (const [key, value] of disk.range(from, to)) {
          if (isSound(key, value)) yield [key, value];
          else draft.put(key, null);
        }
      },
    };
  }

  #unlessDamaged<T>(key: string, parse: () => T): T | undefined {
    try {
      return parse();
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.#log('warn', `the log's record ${JSON.stringify(key)} is damaged, and is left out: ${error.message}`);
      return undefined;
    }
  }
}
