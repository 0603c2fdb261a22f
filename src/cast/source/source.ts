import { BusyError, CertificateError, ClosedError } from '../../base/errors.js';
import { ROOT } from '../../base/path.js';
import { type Deadline, detach, sleep } from '../../base/time.js';
import type { IsWanted } from '../../base/waiters.js';
import type { Directory } from '../../directory/directory.js';
import type { Branch } from '../../transport/stream/branch.js';
import { DELIVERIES } from '../../transport/stream/deliveries.js';
import type { StreamPacket } from '../../transport/stream/stream-packet.js';
import { NO_SHORTFALL, type Shortfall } from '../confirmations.js';
import { LOG_SERVERS, type Logs, type SourceLog, type SourceWatch } from '../logs.js';
import { type Payload, payloadBytes } from '../payload.js';
import type { Audience } from '../selector.js';
import { BatchBuilder, type Bundle } from './batch-builder.js';
import { Emitter } from './emitter.js';
import { Heartbeat } from './heartbeat.js';
import { PacedWindow } from './paced-window.js';
import { checkWrite, type StreamSettings } from './settings.js';
import type { WriteOptions } from './types.js';

/** Large enough for the signature to cost less than the bytes, and small enough for two to fit a link's window. */
const BATCH_BYTES = 250 * 1024;
/**
 * A batch cannot be overtaken once it has begun to leave, so one of an upper layer must not take long on a thin link.
 * A lateral one waits for the last of its datagrams.
 */
const SMALL_BATCH_BYTES = 16 * 1024;
export const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;
/** A stream with no heartbeat needs no goodbye once its last message is this old. */
const RECENT_MS = 10_000;

/** The last heartbeat is repeated at these intervals for subscribers that were away, while the stores last. */
const ECHOES_MS = [1000, 2000, 4000, 8000, 16_000, 16_000];

/** What a source needs of its agent's publisher. */
export interface Dispatch {
  readonly directory: Directory;
  /** How long the NAK store keeps a packet. */
  readonly repairAgeMs: number;
  /** An empty one that a source has left, so that a flood does not grow a new buffer for each batch. */
  spareBuilder: BatchBuilder | undefined;
  logs(): Logs;
  /** Throws a BusyError while too much is waiting to leave. */
  checkRoom(): void;
  /** Has the source sealed at the end of this turn of the event loop. */
  sealSoon(source: Source): void;
  nextSerial(): number;
  launch(packet: StreamPacket, branch: Branch): void;
  confirm(beat: StreamPacket, branch: Branch, deadline: Deadline): Promise<Shortfall>;
  hasSubscribers(audience: Audience): boolean;
  flush(): Promise<void>;
}

/**
 * The sending end of one stream. What is written to one layer within one turn of the event loop is one batch: a
 * signature costs as much as hundreds of small messages, yet a lone message waits for nothing.
 */
export class Source {
  readonly settings: StreamSettings;
  readonly log: SourceLog | undefined;
  readonly #dispatch: Dispatch;
  readonly #audience: Audience;
  readonly #emitter: Emitter;
  readonly #heartbeat: Heartbeat | undefined;
  readonly #window: PacedWindow | undefined;
  readonly #watch: SourceWatch | undefined;
  #builder: BatchBuilder | undefined;
  #layer = 0;
  #nextSerial = 0;
  #runStart: number | undefined;
  #sentAtMs = Number.NEGATIVE_INFINITY;
  #isClosed = false;
  #ending: Promise<Shortfall> | undefined;

  constructor(dispatch: Dispatch, id: number, audience: Audience, settings: StreamSettings) {
    const { world } = dispatch.directory.context;
    this.settings = settings;
    this.#dispatch = dispatch;
    this.#audience = audience;
    const { isSequenced, repairs, isLogged } = DELIVERIES.get(settings.delivery) ?? {};
    const routers = audience.routers ?? (isLogged ? LOG_SERVERS : null);
    const logPlace = () => this.log && { ...this.log.place, ...this.#watch?.place };
    this.#emitter = new Emitter(dispatch.directory, id, { ...audience, routers }, settings, logPlace);
    if (isLogged) this.log = dispatch.logs().open(() => this.#emitter.beat(this.#heartbeat?.nextMs ?? 0));
    if (isLogged) this.#watch = dispatch.logs().watch(audience);
    if (isSequenced) {
      const keptMs = repairs && !isLogged ? dispatch.repairAgeMs : Number.POSITIVE_INFINITY;
      this.#heartbeat = new Heartbeat(world.clock, settings.heartbeat, keptMs, (nextMs) => this.#beat(nextMs));
    }
    if (settings.repairMs !== null) return;
    this.#window = new PacedWindow(world, {
      send: (bundle) => (this.#objection() ? () => {} : this.#sendPinned(bundle)),
      confirm: async (deadline) => {
        if (!this.#objection())
          return (await this.#confirm(this.#emitter.beat(this.#heartbeat?.nextMs ?? 0), deadline)).unreachable;
        this.#window?.stop();
        return [ROOT];
      },
    });
  }

  /** Returns false when a paced stream has had to hold the message back, or the log is far behind. */
  write(message: Payload, options?: WriteOptions): boolean {
    if (this.#isClosed) throw new ClosedError(`the stream on ${this.#audience.topic} has been closed`);
    const bytes = payloadBytes(message);
    if (options) checkWrite(options, this.settings, this.#nextSerial);
    this.log?.checkRoom();
    if (!this.#window) this.#dispatch.checkRoom();
    else if (this.#window.heldBytes >= MAX_BACKLOG_BYTES) {
      throw new BusyError('64 MiB are waiting for the slowest subscriber: await drained() when write() returns false');
    }
    const layer = options?.layer ?? 0;
    const serial = options?.serial ?? this.#nextSerial;
    const isSmall = layer > 0 || this.settings.delivery === 'lateral';
    const isFull = (this.#builder?.bytes ?? 0) + bytes > (isSmall ? SMALL_BATCH_BYTES : BATCH_BYTES);
    if (isFull || layer !== this.#layer || serial !== this.#nextSerial) this.#sealBatch(this.#builder);
    if (serial !== this.#nextSerial || this.#runStart === undefined) this.#runStart = serial;
    const isFirst = !this.#builder;
    if (!this.#builder) {
      this.#checkSigner();
      this.#builder = this.#dispatch.spareBuilder ?? new BatchBuilder();
      this.#dispatch.spareBuilder = undefined;
    }
    this.#builder.add(message, bytes);
    this.#layer = layer;
    this.#nextSerial = serial + 1;
    if (isFirst) this.#dispatch.sealSoon(this);
    return !this.#window?.heldBytes && !this.log?.isFull;
  }

  /** Sends what has been written, and lets go of the room for more. */
  seal(): void {
    // A user's stage runs while the batch leaves, and may write to this stream.
    const builder = this.#builder;
    this.#builder = undefined;
    this.#sealBatch(builder);
    this.#dispatch.spareBuilder ??= builder;
  }

  async drained(isWanted: IsWanted): Promise<void> {
    await (this.#window ?? this.log)?.drained(isWanted);
  }

  async flush(isWanted: IsWanted): Promise<void> {
    this.seal();
    await Promise.all([(this.#window ?? this.log)?.confirmed(isWanted), this.#dispatch.flush()]);
  }

  /** Takes no more, and resolves when a paced stream's subscribers, or a logged one's keepers, have all of it. */
  async finish(): Promise<void> {
    this.#isClosed = true;
    this.seal();
    await (this.#window ?? this.log)?.confirmed();
  }

  /** Tells the subscribers that the stream has ended. With a deadline, finds out which of them lack some of it. */
  end(deadline?: Deadline): Promise<Shortfall> {
    const { log } = this.#dispatch.directory.context.world;
    this.#ending ??= this.#end(deadline).then((shortfall) => {
      detach(log, this.#linger(shortfall));
      return shortfall;
    });
    return this.#ending;
  }

  async #end(deadline: Deadline | undefined): Promise<Shortfall> {
    const { clock } = this.#dispatch.directory.context.world;
    this.#isClosed = true;
    this.seal();
    (this.#window ?? this.log)?.stop();
    this.#watch?.stop();
    const isAwake = this.#heartbeat ? this.#heartbeat.nextMs > 0 : clock.now() - this.#sentAtMs < RECENT_MS;
    this.#heartbeat?.stop();
    if (!isAwake || !this.#dispatch.hasSubscribers(this.#audience)) return NO_SHORTFALL;
    if (this.#objection()) return { ...NO_SHORTFALL, unreachable: [ROOT] };
    this.#emitter.isClosed = true;
    const beat = this.#emitter.beat(0);
    // On its own too, since the request below is given up if a slow link has not got to it in time.
    this.#dispatch.launch(beat, this.#emitter.branch as Branch);
    return deadline ? this.#confirm(beat, deadline) : NO_SHORTFALL;
  }

  async #linger({ unreachable, absent }: Shortfall): Promise<void> {
    for (const delayMs of this.#heartbeat && unreachable.length + absent.length > 0 ? ECHOES_MS : []) {
      await sleep(this.#dispatch.directory.context.world.clock, delayMs);
      this.#beat(0);
    }
    this.#window?.release();
  }

  /** Subscribers would refuse what it signs, and nobody would be told. */
  #checkSigner(): void {
    const objection = this.#objection();
    if (objection)
      throw new CertificateError(`the stream began under an earlier certificate, and ${objection}: open it again`);
  }

  /** Why the certificate that the stream began under no longer counts, if the agent has a later one. */
  #objection(): string | undefined {
    const { credentials, world } = this.#dispatch.directory.context;
    const { signer } = this.#emitter;
    return signer === credentials.signer
      ? undefined
      : credentials.trust.objectionTo(signer.member, world.clock.wallMs());
  }

  #sealBatch(builder: BatchBuilder | undefined): void {
    if (!builder?.count) return;
    const { count } = builder;
    const { feed: name } = this.settings;
    const feed =
      name === undefined ? undefined : { name, serial: this.#nextSerial - count, runStart: this.#runStart ?? 0 };
    const bundle = { layer: this.#layer, messages: builder.take(), count, feed };
    if (this.#window) this.#window.add(bundle);
    else this.#send(bundle);
  }

  #send(bundle: Bundle): StreamPacket {
    this.#heartbeat?.noteData();
    const packet = this.#emitter.data(bundle, this.#dispatch.nextSerial(), this.#heartbeat?.nextMs ?? 0);
    this.#sentAtMs = packet.bornAtMs;
    this.log?.add(packet);
    this.#watch?.add(packet, this.#emitter.branch as Branch);
    this.#dispatch.launch(packet, this.#emitter.branch as Branch);
    return packet;
  }

  /** It stays at hand for NAKs until it is confirmed, whatever the NAK store has room for. */
  #sendPinned(bundle: Bundle): () => void {
    const packet = this.#send(bundle);
    const shelf = this.#emitter.branch?.source?.unconfirmed;
    shelf?.add(packet);
    return () => shelf?.remove(packet);
  }

  #beat(nextMs: number): void {
    const { branch } = this.#emitter;
    if (branch && !this.#objection() && this.#dispatch.hasSubscribers(this.#audience))
      this.#dispatch.launch(this.#emitter.beat(nextMs, this.#watch?.select()), branch);
  }

  #confirm(beat: StreamPacket, deadline: Deadline): Promise<Shortfall> {
    return this.#dispatch.confirm(beat, this.#emitter.branch as Branch, deadline);
  }
}
