import { UsageError } from '../base/errors.js';
import { detach } from '../base/time.js';
import type { Batch } from '../transport/batch.js';
import type { Transport, TransportEvents } from '../transport/transport.js';
import type { CastContext } from './context.js';
import type { Plan } from './planner.js';
import { ReplayWindow } from './replay-window.js';

const MAX_EARLY_BYTES = 16 * 1024 * 1024;

export type TransportFactory = (events: TransportEvents) => Transport;

/** Passes published batches down the tree toward their subscribers, each hop by the transport that the batch names. */
export class Relay implements TransportEvents {
  readonly #context: CastContext;
  readonly #transports: readonly Transport[];
  readonly #forwarded = new ReplayWindow();
  #earlyBytes = 0;

  /** The first transport is the default. */
  constructor(context: CastContext, factories: readonly TransportFactory[]) {
    this.#context = context;
    this.#transports = factories.map((create) => create(this));
  }

  transport(delivery: string | undefined): Transport {
    const found = this.#transports.find((transport) => delivery === undefined || transport.delivery === delivery);
    if (found) return found;
    const known = this.#transports.map((transport) => transport.delivery).join(', ');
    throw new UsageError(`${JSON.stringify(delivery)} is not a delivery; there is ${known}`);
  }

  /** Resolves when every hop is done with the batch. */
  forward(batch: Batch, plan: Plan): Promise<unknown> {
    const transport = this.transport(batch.header.delivery);
    return Promise.all(plan.hops.map((hop) => transport.forward(batch, hop)));
  }

  hurry(): void {
    for (const transport of this.#transports) transport.hurry();
  }

  arrived(batch: Batch, path: string): void {
    const { tenure, world } = this.#context.directory.context;
    this.#context.counters.received += batch.count;
    if (tenure.isPlaced) {
      this.#spread(batch, path);
    } else if (this.#earlyBytes < MAX_EARLY_BYTES) {
      // Others still take this agent for the router that it was before it restarted.
      this.#earlyBytes += batch.body.buffer.byteLength;
      detach(
        world.log,
        tenure.placed.then(() => this.#spread(batch, path)),
      );
    } else {
      this.dropped(batch);
    }
  }

  forwarded(batch: Batch): void {
    this.#context.counters.forwarded += batch.count;
  }

  dropped(batch: Batch): void {
    this.#context.counters.dropped += batch.count;
  }

  #spread(batch: Batch, path: string): void {
    const { routing, delivery } = this.#context;
    const { origin, header } = batch;
    const plan = routing.toCover(path, batch);
    if (!plan) {
      this.dropped(batch);
    } else if (this.#forwarded.add(`${origin.id} ${header.delivery} ${path}`, header.run, header.serial) !== 'new') {
      delivery.noteDuplicate(batch);
    } else {
      void this.forward(batch, plan);
      delivery.offer(batch, plan);
    }
  }
}
