import { BoundedMap } from '../base/bounded-map.js';
import { BusyError, CertificateError, StorageError, UsageError } from '../base/errors.js';
import { detach } from '../base/time.js';
import { type IsWanted, Waiters } from '../base/waiters.js';
import type { SourceLog } from '../cast/logs.js';
import { distinct } from '../directory/row.js';
import { weightOf } from '../transport/batch.js';
import type { Peer } from '../transport/links.js';
import type { LogPlace } from '../transport/stream/place.js';
import type { StreamPacket } from '../transport/stream/stream-packet.js';
import type { LogContext } from './context.js';
import type { Failure, Keeper } from './keeper.js';
import { MAX_PAGE_PACKETS, PAGE_BYTES } from './store/log-store.js';

const MAX_OPEN_PAGES = 8;
/** Past the first, `write` returns false; past the second, it throws. */
const HIGH_WATER_BYTES = 8 * 1024 * 1024;
const MAX_UNCONFIRMED_BYTES = 64 * 1024 * 1024;
const RETRY_MS = 500;
const SHUN_MS = 10_000;
const MAX_SHUNNED = 256;

interface Entry {
  readonly packet: StreamPacket;
  isConfirmed: boolean;
}

/** The source's side of a logged stream: it keeps each packet until its primary and its replica have it on disk. */
export class LogWriter implements SourceLog {
  readonly #context: LogContext;
  readonly #keeper: Keeper;
  readonly #sign: () => StreamPacket;
  /** In order. Those from `#sent` on have not been handed to the present primary. */
  #unconfirmed: Entry[] = [];
  #sent = 0;
  #bytes = 0;
  #epoch = 0;
  #keepers: readonly Peer[] = [];
  #appointment: StreamPacket | undefined;
  /** Rises when the pages under way are given up. */
  #round = 0;
  #openPages = 0;
  #isResting = false;
  #isStopped = false;
  /** Why no two servers will take more, until they do. */
  #refusal: Error | undefined;
  readonly #failed = new BoundedMap<string, Failure & { readonly atMs: number }>(MAX_SHUNNED);
  readonly #waiters = new Waiters();

  /** `sign` gives a heartbeat of the stream, with `place` as it is then. */
  constructor(context: LogContext, keeper: Keeper, sign: () => StreamPacket) {
    this.#context = context;
    this.#keeper = keeper;
    this.#sign = sign;
    if (context.servers.copies === 0)
      throw new UsageError('logged delivery needs an agent with a folder, and this fleet has none');
    this.#appoint();
  }

  get place(): LogPlace {
    return { epoch: this.#epoch, keepers: this.#keepers };
  }

  get isIdle(): boolean {
    return this.#unconfirmed.length === 0;
  }

  get isFull(): boolean {
    return this.#bytes >= HIGH_WATER_BYTES;
  }

  checkRoom(): void {
    if (this.#refusal) throw this.#refusal;
    if (this.#bytes >= MAX_UNCONFIRMED_BYTES)
      throw new BusyError('64 MiB are waiting for the log: await flush() now and then');
  }

  add(packet: StreamPacket): void {
    this.#unconfirmed.push({ packet, isConfirmed: false });
    this.#bytes += weightOf(packet.batch);
    this.#send();
  }

  drained(isWanted?: IsWanted): Promise<void> {
    return this.#when(() => this.#bytes < HIGH_WATER_BYTES / 2, isWanted);
  }

  confirmed(isWanted?: IsWanted): Promise<void> {
    const end = this.#unconfirmed.at(-1)?.packet.span[2] ?? 0;
    return this.#when(() => (this.#unconfirmed[0]?.packet.span[1] ?? end) >= end, isWanted);
  }

  stop(): void {
    const { log } = this.#context.directory.context.world;
    if (!this.isIdle)
      log('warn', `${this.#unconfirmed[0]?.packet.topic} has ended with messages that the log has not confirmed`);
    this.#isStopped = true;
    this.#fail(new StorageError('the stream was closed before the log had confirmed all of it'));
  }

  #when(isMet: () => boolean, isWanted: IsWanted | undefined): Promise<void> {
    return this.#refusal && !isMet() ? Promise.reject(this.#refusal) : this.#waiters.until(isMet, isWanted);
  }

  #send(): void {
    const { servers, directory } = this.#context;
    if (this.#isStopped || this.#isResting || this.#sent === this.#unconfirmed.length) return;
    // A second server may have joined since the stream began with one.
    if (this.#keepers.length === 1 && this.#openPages > 0 && servers.copies > 1) return;
    if (this.#keepers.length < 2 && this.#openPages === 0 && !this.#appoint(true)) {
      this.#rest();
      return;
    }
    while (this.#openPages < MAX_OPEN_PAGES && this.#sent < this.#unconfirmed.length) {
      const page: Entry[] = [];
      for (
        let bytes = 0;
        bytes < PAGE_BYTES && page.length < MAX_PAGE_PACKETS && this.#sent < this.#unconfirmed.length;
      ) {
        const entry = this.#unconfirmed[this.#sent++] as Entry;
        page.push(entry);
        bytes += entry.packet.batch.body.length;
      }
      detach(directory.context.world.log, this.#hand(page));
    }
  }

  async #hand(page: readonly Entry[]): Promise<void> {
    const round = this.#round;
    this.#appointment ??= this.#sign();
    this.#openPages++;
    const failures = await this.#keeper.hand(
      this.#keepers[0] as Peer,
      this.#appointment,
      page.map(({ packet }) => packet),
    );
    if (round !== this.#round) return;
    this.#openPages--;
    if (failures.length > 0) this.#replace(failures);
    else this.#confirm(page);
    this.#send();
  }

  #confirm(page: readonly Entry[]): void {
    for (const entry of page) entry.isConfirmed = true;
    const open = this.#unconfirmed.findIndex(({ isConfirmed }) => !isConfirmed);
    const done = this.#unconfirmed.splice(0, open < 0 ? this.#unconfirmed.length : open);
    this.#sent -= done.length;
    this.#bytes -= done.reduce((sum, { packet }) => sum + weightOf(packet.batch), 0);
    // Nothing more is sent after `stop`, so whoever waited for the rest would wait for ever.
    if (!this.#isStopped) this.#refusal = undefined;
    this.#waiters.review();
  }

  /** A replica that is left becomes the primary, and fills the new replica from its own disk. */
  #replace(failures: readonly Failure[]): void {
    const atMs = this.#context.directory.context.world.clock.now();
    for (const failure of failures) this.#failed.set(failure.path, { ...failure, atMs });
    this.#round++;
    this.#openPages = 0;
    this.#sent = 0;
    this.#unconfirmed = this.#unconfirmed.map(({ packet }) => ({ packet, isConfirmed: false }));
    if (!this.#objection() && this.#appoint()) return;
    const refusal = [...this.#failed.values()].findLast(
      ({ why, atMs: thenMs }) => why !== null && atMs - thenMs < SHUN_MS,
    );
    if (refusal)
      this.#fail(
        new StorageError(
          `the log takes no more messages: ${refusal.path} says "${refusal.why}", and no other server can stand in`,
        ),
      );
    this.#rest();
  }

  /** Returns false if there are too few servers. With `mayRetry`, those that have failed lately will do. */
  #appoint(mayRetry = false): boolean {
    const { servers, directory } = this.#context;
    const nowMs = directory.context.world.clock.now();
    const failedAtMs = ({ path }: Peer): number => this.#failed.get(path)?.atMs ?? Number.NEGATIVE_INFINITY;
    const isTrusted = (peer: Peer): boolean => nowMs - failedAtMs(peer) > SHUN_MS;
    const { candidates, copies } = servers;
    const retried = mayRetry ? candidates.toSorted((a, b) => failedAtMs(a) - failedAtMs(b) || 0) : [];
    const keepers = distinct([...this.#keepers.filter(isTrusted), ...candidates.filter(isTrusted), ...retried]).slice(
      0,
      Math.max(1, copies),
    );
    if (keepers.length < Math.max(1, copies)) return false;
    if (JSON.stringify(keepers) === JSON.stringify(this.#keepers)) return true;
    [this.#keepers, this.#appointment] = [keepers, undefined];
    this.#epoch++;
    if (keepers.length === 1) this.#context.warnOfOneCopy();
    return true;
  }

  #rest(): void {
    this.#isResting = true;
    this.#context.directory.context.world.clock.after(RETRY_MS, () => {
      this.#isResting = false;
      if (this.#isStopped) return;
      const objection = this.#objection();
      if (objection)
        this.#fail(
          new CertificateError(
            `the log takes no more of a stream that began under an earlier certificate: ${objection}`,
          ),
        );
      if (!objection && this.#appoint(true)) this.#send();
      else this.#rest();
    });
  }

  /** Keepers refuse in silence what was signed under a certificate that no longer counts, so no other would do better. */
  #objection(): string | undefined {
    const { credentials, world } = this.#context.directory.context;
    const origin = this.#unconfirmed[0]?.packet.batch.origin;
    if (!origin || origin.id === credentials.signer.member.id) return undefined;
    return credentials.trust.objectionTo(origin, world.clock.wallMs());
  }

  #fail(refusal: Error): void {
    this.#refusal = refusal;
    this.#waiters.fail(refusal);
  }
}
