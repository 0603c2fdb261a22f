import type { Directory } from '../../directory/directory.js';
import type { Signer } from '../../identity/member.js';
import { type BatchHeader, sealBatch } from '../../transport/batch.js';
import { Branch } from '../../transport/stream/branch.js';
import type { LogPlace, Place, Selection } from '../../transport/stream/place.js';
import { Shelf } from '../../transport/stream/shelf.js';
import { type StreamPacket, streamPacketOf } from '../../transport/stream/stream-packet.js';
import { Timeline } from '../../transport/stream/timeline.js';
import type { Audience } from '../selector.js';
import type { Bundle } from './batch-builder.js';
import type { StreamSettings } from './settings.js';

const NO_MESSAGES = Buffer.alloc(0);

/** Numbers and signs the packets of one stream. */
export class Emitter {
  /** From the first packet on. */
  branch: Branch | undefined;
  isClosed = false;
  /** A stream keeps the certificate that it began under, since its name comes from that. */
  readonly signer: Signer;
  readonly #directory: Directory;
  readonly #settings: StreamSettings;
  readonly #header: Omit<BatchHeader, 'serial' | 'place'>;
  readonly #logPlace: () => LogPlace | undefined;
  readonly #id: number;
  readonly #openedAtMs: number;
  #vector: readonly number[];
  #previousMs = -1;
  #beats = 0;
  #feed: Place['feed'];

  constructor(
    directory: Directory,
    id: number,
    audience: Audience,
    settings: StreamSettings,
    logPlace: () => LogPlace | undefined,
  ) {
    this.#logPlace = logPlace;
    const { delivery, paths, layers } = settings;
    this.#directory = directory;
    this.signer = directory.context.credentials.signer;
    this.#settings = settings;
    this.#id = id;
    this.#header = {
      ...audience,
      run: directory.own.incarnation,
      delivery,
      handler: null,
      dryRun: false,
      ...(paths > 1 && { paths }),
    };
    this.#openedAtMs = directory.context.world.clock.now();
    this.#vector = Array(layers).fill(0);
  }

  /** `serial` numbers the batch among all that this agent publishes. */
  data({ layer, messages, count, feed }: Bundle, serial: number, nextMs: number): StreamPacket {
    this.#vector = this.#vector.with(layer, (this.#vector[layer] ?? 0) + count);
    this.#feed = feed;
    const packet = this.#sign(serial, { layer, nextMs, beat: 0 }, messages, count);
    this.#previousMs = packet.place.atMs;
    this.#feed = feed && { ...feed, serial: feed.serial + count };
    this.branch ??= Object.assign(new Branch(packet), {
      source: { timeline: new Timeline(this.#settings.layers), unconfirmed: new Shelf() },
    });
    this.branch.source?.timeline.mark(packet.place.atMs, this.#vector);
    return packet;
  }

  beat(nextMs: number, selection?: Selection): StreamPacket {
    return this.#sign(0, { layer: 0, nextMs, beat: ++this.#beats }, NO_MESSAGES, 0, selection);
  }

  #sign(
    serial: number,
    fields: Pick<Place, 'layer' | 'nextMs' | 'beat'>,
    messages: Buffer,
    count: number,
    selection?: Selection,
  ): StreamPacket {
    const { world } = this.#directory.context;
    const { repairMs, compress } = this.#settings;
    const nowMs = world.clock.now();
    const log = this.#logPlace();
    const place: Place = {
      id: this.#id,
      ...fields,
      vector: this.#vector,
      atMs: Math.ceil(nowMs - this.#openedAtMs),
      previousMs: this.#previousMs,
      repairMs,
      ...(log && { log: selection ? { ...log, selection } : log }),
      ...(this.isClosed && { isClosed: true }),
      ...(this.#feed && { feed: this.#feed }),
    };
    const batch = sealBatch(this.signer, { serial, place, ...this.#header }, messages, count, compress);
    return streamPacketOf(batch, nowMs, 0) as StreamPacket;
  }
}
