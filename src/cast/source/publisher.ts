import { BusyError, LimitError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { type Deadline, sleep, within } from '../../base/time.js';
import type { IsWanted } from '../../base/waiters.js';
import { unionOfMissed } from '../../directory/context.js';
import type { Directory } from '../../directory/directory.js';
import { weightOf } from '../../transport/batch.js';
import type { Branch } from '../../transport/stream/branch.js';
import { DEFAULT_DELIVERY, parseDelivery } from '../../transport/stream/deliveries.js';
import type { Station } from '../../transport/stream/station.js';
import type { StreamPacket } from '../../transport/stream/stream-packet.js';
import type { Confirmations, Shortfall } from '../confirmations.js';
import type { CastContext } from '../context.js';
import type { Logs } from '../logs.js';
import type { Payload } from '../payload.js';
import { type Audience, EVERYONE } from '../selector.js';
import type { Subscriptions } from '../subscriptions.js';
import { checkTopic } from '../topic.js';
import { parseStreamSettings, type StreamSettings } from './settings.js';
import { type Dispatch, MAX_BACKLOG_BYTES, Source } from './source.js';

const MAX_NAMED = 10;
const MAX_OPEN_BATCHES = 256;
/** For each delivery. Past it, the stream that began longest ago is ended. */
const MAX_TOPICS = 65_536;

/** This agent's streams: those that programs open, and one for each topic that is published to without one. */
export class Publisher implements Dispatch {
  readonly directory: Directory;
  readonly repairAgeMs: number;
  readonly logs: () => Logs;
  spareBuilder: Dispatch['spareBuilder'];
  readonly #context: CastContext;
  readonly #station: Station;
  readonly #confirmations: Confirmations;
  readonly #subscriptions: Subscriptions;
  readonly #opened = new Set<Source>();
  /** By delivery, then by topic. */
  readonly #implicit = new Map<string, Map<string, Source>>();
  readonly #unsealed = new Set<Source>();
  /** Logged streams that have been written to since they were last seen to be on disk. */
  readonly #unlogged = new Set<Source>();
  /** Packets that this host's own subscribers have yet to get. */
  #local: (() => void)[] = [];
  #localBytes = 0;
  #localDone: Promise<void> | undefined;
  #isBusy = false;
  #lastSerial = 0;
  #lastId = 0;

  constructor(
    context: CastContext,
    station: Station,
    confirmations: Confirmations,
    subscriptions: Subscriptions,
    logs: () => Logs,
  ) {
    this.logs = logs;
    this.directory = context.directory;
    this.repairAgeMs = station.store.maxAgeMs;
    this.#context = context;
    this.#station = station;
    this.#confirmations = confirmations;
    this.#subscriptions = subscriptions;
  }

  publish(topic: string, message: Payload, delivery: string = DEFAULT_DELIVERY): void {
    (this.#implicit.get(delivery)?.get(topic) ?? this.#begin(topic, delivery)).write(message);
  }

  open(audience: Audience, settings: StreamSettings): Source {
    if (this.#opened.size >= LIMITS.streams)
      throw new LimitError(`an agent has at most ${LIMITS.streams} open streams`);
    const source = new Source(this, ++this.#lastId, audience, settings);
    this.#opened.add(source);
    return source;
  }

  end(source: Source, deadline?: Deadline): Promise<Shortfall> {
    this.#opened.delete(source);
    this.#unlogged.delete(source);
    return source.end(deadline);
  }

  /** The next message on each topic begins a new stream. */
  endImplicit(): void {
    for (const byTopic of this.#implicit.values()) for (const source of byTopic.values()) this.#retire(source);
    this.#implicit.clear();
  }

  drain(deadline: Deadline): Promise<void> {
    this.#sealAll();
    return this.#station.backlog.drain(deadline);
  }

  /** Ends every stream, and waits for their subscribers while there is time. */
  async endAll(deadline: Deadline): Promise<void> {
    const { clock, log } = this.directory.context.world;
    const sources = [...this.#opened, ...[...this.#implicit.values()].flatMap((byTopic) => [...byTopic.values()])];
    const ended = sources.map(async (source) => {
      if (source.settings.repairMs === null || source.log)
        await within(
          clock,
          deadline.nextHopMs,
          source.finish().catch(() => {}),
        );
      return (await this.end(source, deadline)).unreachable;
    });
    const behind = (await Promise.all(ended)).reduce((all, missed) => unionOfMissed(all, missed), []);
    if (behind.length > 0)
      log(
        'warn',
        `leaving, though subscribers may lack published messages in ${behind.slice(0, MAX_NAMED).join(', ')}`,
      );
  }

  async flush(): Promise<void> {
    this.#sealAll();
    await Promise.all([this.#localDone, this.#station.backlog.flush(), this.#station.lastHop?.flush()]);
  }

  /** As `flush`, and until all that is logged is on disk. */
  async flushLogs(isWanted: IsWanted): Promise<void> {
    const flushed = this.flush();
    const logged = [...this.#unlogged].map(async (source) => {
      await source.log?.confirmed(isWanted);
      if (source.log?.isIdle && !this.#unsealed.has(source)) this.#unlogged.delete(source);
    });
    await Promise.all([flushed, ...logged]);
  }

  /** The backlog grows only with a batch, so it is looked at again only once that has filled it. */
  checkRoom(): void {
    if (!this.#isBusy || !this.#measure()) return;
    throw new BusyError('64 MiB of published messages are waiting to leave: await flush() now and then');
  }

  sealSoon(source: Source): void {
    if (this.#unsealed.size >= MAX_OPEN_BATCHES) this.#sealAll();
    if (this.#unsealed.size === 0) this.directory.context.world.clock.after(0, () => this.#sealAll());
    this.#unsealed.add(source);
    if (source.log) this.#unlogged.add(source);
  }

  nextSerial(): number {
    return ++this.#lastSerial;
  }

  launch(packet: StreamPacket, branch: Branch): void {
    // This host's own subscribers are served later, so that none of them runs inside a call to `publish`.
    this.#local.push(this.#station.originate(packet, branch));
    this.#localBytes += weightOf(packet.batch);
    this.#localDone ??= sleep(this.directory.context.world.clock, 0).then(() => this.#serveLocal());
    this.#measure();
  }

  async confirm(beat: StreamPacket, branch: Branch, deadline: Deadline): Promise<Shortfall> {
    await this.#localDone;
    return this.#confirmations.confirm(beat, branch, deadline);
  }

  hasSubscribers({ topic }: Audience): boolean {
    return this.#subscriptions.matching(topic).length > 0 || this.#context.routing.isTakenElsewhere(topic);
  }

  #begin(topic: string, given: string): Source {
    checkTopic(topic);
    const settings = parseStreamSettings({ delivery: parseDelivery(given) });
    const byTopic = this.#implicit.get(given) ?? new Map<string, Source>();
    for (const [oldTopic, old] of byTopic) {
      if (byTopic.size < MAX_TOPICS) break;
      byTopic.delete(oldTopic);
      this.#retire(old);
    }
    const heartbeat = { ...settings.heartbeat, mayRest: true };
    const source = new Source(this, ++this.#lastId, { ...EVERYONE, topic }, { ...settings, heartbeat });
    this.#implicit.set(given, byTopic.set(topic, source));
    return source;
  }

  #retire(source: Source): void {
    void source
      .finish()
      .catch(() => {})
      .then(() => this.end(source));
  }

  #measure(): boolean {
    this.#isBusy = Math.max(this.#localBytes, this.#station.backlog.bytes) >= MAX_BACKLOG_BYTES;
    return this.#isBusy;
  }

  #sealAll(): void {
    // What a user's stage publishes meanwhile waits for the next turn.
    const sources = [...this.#unsealed];
    this.#unsealed.clear();
    for (const source of sources) source.seal();
  }

  #serveLocal(): void {
    const steps = this.#local;
    [this.#local, this.#localBytes, this.#localDone] = [[], 0, undefined];
    for (const step of steps) step();
  }
}
