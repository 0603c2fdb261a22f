import type { Attributes, Value } from '../base/value.js';
import { type Content, contentOf } from '../sql/index.js';
import { type Batch, messagesOf } from '../transport/batch.js';

/** A batch's messages as filters see them. Routing and delivery share one, so each message is parsed at most once. */
export class Contents {
  readonly #batch: Batch;
  #messages: Buffer[] | undefined;
  #all: Content[] | undefined;

  constructor(batch: Batch) {
    this.#batch = batch;
  }

  /** A dry run with no message, which is taken to pass every filter. */
  get isUnknown(): boolean {
    return this.#batch.header.dryRun && this.#bytes[0]?.length === 0;
  }

  get all(): readonly Content[] {
    this.#all ??= this.#bytes.map((bytes) => contentOf(bytes, this.#batch.header.topic));
    return this.#all;
  }

  /** What `EVAL(interest(this))` reads. */
  asAttributes(): Attributes {
    const { topic } = this.#batch.header;
    const attributes = new Map<string, Value>([['this', this.#bytes[0] ?? new Uint8Array()]]);
    return topic === null ? attributes : attributes.set('this topic', topic);
  }

  get #bytes(): Buffer[] {
    this.#messages ??= messagesOf(this.#batch);
    return this.#messages;
  }
}
