import { LENGTH_BYTES } from '../../base/framing.js';
import { type Deadline, MINUTE_MS, within } from '../../base/time.js';
import type { Cancel } from '../../base/world.js';
import type { Batch } from '../../transport/batch.js';
import { ownCopy } from '../../wire/codec.js';
import { BatchMessage } from '../batch-message.js';
import type { CastContext } from '../context.js';
import { batchId, envelopeOf } from '../envelope.js';
import type { Route } from '../routing.js';
import type { Acceptance } from '../tally.js';
import type { Handlers } from './handlers.js';
import { failure, type Outcome } from './outcome.js';
import { type SignedReply, signReply } from './signed-reply.js';

const MAX_KEPT = 16_384;
const MAX_KEPT_BYTES = 64 * 1024 * 1024;
/** A retry through another router may have more time left than the first copy had. */
const KEPT_PAST_DEADLINE_MS = MINUTE_MS;
/** Of the time that the reply has, so that "refused" is settled before "still running" would be said. */
const QUEUE_SHARE = 0.95;

interface Kept {
  readonly outcome: Promise<Outcome>;
  readonly cancelExpiry: Cancel;
  bytes: number;
}

/** This host's side of `ask`. It runs a request at most once, and gives each copy of it the same reply. */
export class Responder {
  readonly #context: CastContext;
  readonly #handlers: Handlers;
  /** By request, oldest first. */
  readonly #kept = new Map<string, Kept>();
  #keptBytes = 0;

  constructor(context: CastContext, handlers: Handlers) {
    this.#context = context;
    this.#handlers = handlers;
  }

  /** `ageMs` is the time since the request left its origin. */
  async answer(
    batch: Batch,
    route: Route,
    ageMs: number,
    deadline: Deadline,
  ): Promise<{ readonly acceptance: Acceptance; readonly reply?: SignedReply }> {
    const { directory, admission } = this.#context;
    const { credentials, world, tenure } = directory.context;
    const id = batchId(batch);
    const acceptance = admission.admit(batch, route, () => true);
    if (acceptance === 'declined' || acceptance === 'unknown') return { acceptance };
    // An earlier run of this agent may have had it, with no disk to note that on.
    if (acceptance === 'accepted' && ageMs <= tenure.uptimeMs) this.#begin(id, batch, deadline);

    const kept = this.#kept.get(id);
    const outcome = kept
      ? ((await within(world.clock, deadline.nextHopMs, kept.outcome)) ??
        failure('running', `"${batch.header.handler}" is still running; a longer timeout would have waited for it`))
      : failure('lost', 'this request may have run here, but its reply is gone; it is not run again');
    return { acceptance, reply: signReply(credentials.signer, id, outcome) };
  }

  #begin(id: string, batch: Batch, deadline: Deadline): void {
    const { directory, counters } = this.#context;
    const { messages, header } = batch;
    counters.delivered++;
    // A copy, since the batch may still be on its way to others.
    const message = BatchMessage.of(envelopeOf(batch), ownCopy(messages.subarray(LENGTH_BYTES)));
    const kept = {
      outcome: this.#handlers.run(header.handler ?? '', message, deadline.nextHopMs * QUEUE_SHARE),
      cancelExpiry: directory.context.world.clock.after(deadline.remainingMs + KEPT_PAST_DEADLINE_MS, () =>
        this.#forget(id),
      ),
      bytes: 0,
    };
    this.#kept.set(id, kept);
    this.#makeRoom();
    void kept.outcome.then(({ stdout, stderr }) => {
      if (!this.#kept.has(id)) return;
      kept.bytes = stdout.length + stderr.length;
      this.#keptBytes += kept.bytes;
      this.#makeRoom();
    });
  }

  #makeRoom(): void {
    for (const [id, { bytes }] of this.#kept) {
      if (this.#kept.size <= MAX_KEPT && this.#keptBytes <= MAX_KEPT_BYTES) return;
      // One that is still running would free no bytes.
      if (bytes > 0 || this.#kept.size > MAX_KEPT) this.#forget(id);
    }
  }

  #forget(id: string): void {
    const kept = this.#kept.get(id);
    kept?.cancelExpiry();
    this.#keptBytes -= kept?.bytes ?? 0;
    this.#kept.delete(id);
  }
}
