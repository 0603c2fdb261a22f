import { LimitError, NotFoundError, UsageError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { ROOT } from '../../base/path.js';
import { type Deadline, within } from '../../base/time.js';
import type { Multicast } from '../../cast/multicast.js';
import { type Audience, EVERYONE } from '../../cast/selector.js';
import { mergeTallies, type Tally } from '../../cast/tally.js';
import type { Missed } from '../../directory/context.js';
import type { Directory } from '../../directory/directory.js';
import { signRecord } from '../../directory/record-format.js';
import { expiresAtMs, type RetainedRecord } from '../../directory/records.js';
import { ROOM_FACTOR } from '../../directory/retained-set.js';
import { type Batch, MAX_ID_LENGTH } from '../../transport/batch.js';
import { encode } from '../../wire/codec.js';
import { ONE_COPY } from '../context.js';
import type { LogService } from '../logs.js';
import { deposit } from './deposit.js';

/** Together they fit in a record. */
const MAX_INLINE_BYTES = 2 * 1024;
const MAX_AUDIENCE_BYTES = 12 * 1024;

const UNSHARED = 'no other agent has confirmed the retained send yet: it is lost if this one goes before they meet';

export interface Retaining {
  readonly paths: number;
  readonly lifeMs: number;
  readonly signal: AbortSignal | undefined;
}

/** The sender's side of retained sends. The caller checks rights; so will every other agent. */
export class RetainedSends {
  readonly #logs: LogService;
  readonly #directory: Directory;
  readonly #multicast: Multicast;

  constructor(logs: LogService, multicast: Multicast) {
    this.#logs = logs;
    this.#directory = logs.context.directory;
    this.#multicast = multicast;
  }

  /** If this throws, nothing has been sent or retained. */
  async send(
    message: Uint8Array,
    audience: Audience,
    { paths, lifeMs, signal }: Retaining,
    deadline: Deadline,
  ): Promise<Tally & { readonly id: string; readonly warnings: string[] }> {
    const { credentials, world } = this.#directory.context;
    const { topic, where, zone, to, filter } = audience;
    const fields = { lifeMs, audience: { topic, where, zone, to, filter }, bytes: message.length };
    if (encode(fields.audience).length > MAX_AUDIENCE_BYTES) {
      throw new LimitError('the predicates and hosts of a retained send take at most 12 KiB, as every host keeps them');
    }
    this.#checkRoom();
    const warnings: string[] = [];
    let isShared = Promise.resolve(false);
    const retain = async (batch: Batch): Promise<void> => {
      // The batch's own, even if a renewal comes during the deposit: the message's id and its withdrawal depend on it.
      const { signer } = credentials;
      const content = message.length > MAX_INLINE_BYTES ? await deposit(this.#logs, batch, deadline) : message;
      if ('keepers' in content && content.keepers.length < 2) warnings.push(ONE_COPY);
      signal?.throwIfAborted();
      this.#checkRoom();
      const { run, serial } = batch.header;
      const body = { kind: 'retained' as const, ...fields, run, serial, content };
      this.#directory.memory.retained.keep(signRecord(signer, body, world.clock.now()));
      isShared = this.#share(deadline);
    };
    const tally = await this.#multicast.send(message, audience, { dryRun: false, paths, retain }, deadline);
    return { ...tally, warnings: (await isShared) ? warnings : [...warnings, UNSHARED] };
  }

  async list(deadline: Deadline): Promise<RetainedRecord[]> {
    const { tables, world } = this.#directory.context;
    await this.#directory.caughtUp(deadline);
    return tables.root.retained.onOffer(world.clock.now()).sort((a, b) => expiresAtMs(a) - expiresAtMs(b));
  }

  async find(id: string, deadline: Deadline): Promise<RetainedRecord> {
    if (typeof id !== 'string' || id.length > MAX_ID_LENGTH) {
      throw new UsageError('a retained send is named by the id on its receipt');
    }
    const found = (await this.list(deadline)).find(({ messageId }) => messageId === id);
    if (found) return found;
    const ended = this.#directory.context.tables.root.retained.all.find(({ messageId }) => messageId === id);
    if (!ended) throw new NotFoundError(`no retained send has the id ${JSON.stringify(id)}; it may have expired`);
    throw new NotFoundError(`the retained send ${id} has ${ended.kind === 'retained' ? 'expired' : 'been cancelled'}`);
  }

  /** Two dry runs. One asks all hosts in scope, since a host that has had the message may no longer match. */
  async progress({ messageId, header }: RetainedRecord, deadline: Deadline): Promise<Tally> {
    const { topic, where, zone, to, filter } = header;
    const manner = { dryRun: true, paths: 1, lookFor: messageId };
    const ask = (audience: Partial<Audience>): Promise<Tally> =>
      this.#multicast.send(new Uint8Array(), { ...EVERYONE, zone, to, ...audience }, manner, deadline);
    const [all, matching] = await Promise.all([ask({}), ask({ topic, where, filter })]);
    const unreachable = this.#directory.isStranded ? [ROOT] : all.unreachable;
    return mergeTallies([{ ...all, unreachable, absent: matching.absent }]);
  }

  cancel(record: RetainedRecord, deadline: Deadline): Promise<Missed> {
    const { context, memory, barrier } = this.#directory;
    const nowMs = context.world.clock.now();
    const { messageId, from } = record;
    const lifeMs = Math.max(0, Math.floor(expiresAtMs(record) - nowMs));
    memory.retained.keep(
      signRecord(context.credentials.signer, { kind: 'cancellation', messageId, from, lifeMs }, nowMs),
    );
    return this.#directory.settle(barrier.announce(0), deadline);
  }

  /** Spreads the root's table. Returns whether another agent has it, or there is none. */
  async #share(deadline: Deadline): Promise<boolean> {
    const directory = this.#directory;
    const [isCompared] = await Promise.all([
      within(directory.context.world.clock, deadline.remainingMs, directory.compareWithFleet()),
      directory.settle(directory.barrier.announce(0), deadline),
    ]);
    return isCompared || directory.isAlone;
  }

  #checkRoom(): void {
    const { tables, world } = this.#directory.context;
    const current = tables.root.retained.all.filter((entry) => expiresAtMs(entry) > world.clock.now());
    for (const [whose, entries, limit] of [
      ['a sender', current.filter(({ from }) => from === tables.path), LIMITS.retainedPerSender],
      ['a fleet', current, LIMITS.retained],
    ] as const) {
      if (entries.filter(({ kind }) => kind === 'retained').length >= limit) {
        throw new LimitError(`${whose} has at most ${limit} retained sends: cancel one, or wait for one to expire`);
      }
      const withCancelled = (ROOM_FACTOR - 1) * limit;
      if (entries.length >= withCancelled) {
        throw new LimitError(
          `${whose} has at most ${withCancelled} retained sends, counting cancelled ones until their time is up`,
        );
      }
    }
  }
}
