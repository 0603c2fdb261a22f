import { BusyError } from '../base/errors.js';
import { detach, sleep } from '../base/time.js';
import { sealBatch } from '../transport/batch.js';
import { BatchBuilder } from './batch-builder.js';
import type { CastContext } from './context.js';
import { type Payload, payloadBytes } from './payload.js';
import type { Relay } from './relay.js';
import { EVERYONE } from './selector.js';
import { checkTopic } from './topic.js';

/** Large enough for the signature to cost less than the bytes, and small enough for two to fit a link's window. */
const BATCH_BYTES = 250 * 1024;
const MAX_OPEN_BATCHES = 256;
const MAX_BACKLOG_BYTES = 64 * 1024 * 1024;
/** Roughly what a batch under way costs beyond its body. */
const BATCH_OVERHEAD_BYTES = 512;

/**
 * Gathers what is published within one turn of the event loop into a batch for each topic. A signature costs as much
 * as hundreds of small messages, yet a lone message waits for nothing.
 */
export class Publisher {
  readonly #context: CastContext;
  readonly #relay: Relay;
  readonly #open = new Map<string, BatchBuilder>();
  readonly #underWay = new Set<Promise<unknown>>();
  #backlogBytes = 0;
  #lastSerial = 0;

  constructor(context: CastContext, relay: Relay) {
    this.#context = context;
    this.#relay = relay;
  }

  publish(topic: string, message: Payload, delivery: string | undefined): void {
    const bytes = payloadBytes(message);
    if (this.#backlogBytes >= MAX_BACKLOG_BYTES) {
      throw new BusyError('64 MiB of published messages are waiting to leave: await flush() now and then');
    }
    let builder = this.#open.get(topic);
    if (!builder || (delivery !== undefined && delivery !== builder.delivery)) builder = this.#begin(topic, delivery);
    if (builder.bytes + bytes > BATCH_BYTES) this.#seal(builder);
    builder.add(message, bytes);
  }

  async flush(): Promise<void> {
    this.#sealAll();
    this.#relay.hurry();
    await Promise.all(this.#underWay);
  }

  #begin(topic: string, delivery: string | undefined): BatchBuilder {
    checkTopic(topic);
    const builder = new BatchBuilder(topic, this.#relay.transport(delivery).delivery);
    if (this.#open.size === 0) this.#context.directory.context.world.clock.after(0, () => this.#sealAll());
    else if (this.#open.size >= MAX_OPEN_BATCHES || this.#open.has(topic)) this.#sealAll();
    this.#open.set(topic, builder);
    return builder;
  }

  #sealAll(): void {
    for (const builder of this.#open.values()) this.#seal(builder);
    this.#open.clear();
  }

  #seal(builder: BatchBuilder): void {
    const { topic, delivery, count } = builder;
    if (count === 0) return;
    const { directory, routing } = this.#context;
    const { credentials, world } = directory.context;
    const header = {
      ...EVERYONE,
      run: directory.own.incarnation,
      delivery,
      serial: ++this.#lastSerial,
      topic,
      handler: null,
      dryRun: false,
    };
    const batch = sealBatch(credentials.signer, header, builder.take(), count);
    const plan = routing.fromHere(batch);
    // This host's own subscribers are served later, so that none of them runs inside a call to `publish`.
    const local = sleep(world.clock, 0).then(() => this.#context.delivery.offer(batch, plan));
    const done = Promise.all([this.#relay.forward(batch, plan), local]).finally(() => {
      this.#underWay.delete(done);
      this.#backlogBytes -= batch.body.length + BATCH_OVERHEAD_BYTES;
    });
    this.#underWay.add(done);
    this.#backlogBytes += batch.body.length + BATCH_OVERHEAD_BYTES;
    detach(world.log, done);
  }
}
