import type { Directory } from '../directory/directory.js';
import { type Batch, LENGTH_BYTES } from '../transport/batch.js';
import { BatchMessage } from './batch-message.js';
import type { MessageCounters } from './context.js';
import type { Inbox } from './inbox.js';
import { Journal } from './journal.js';
import type { Selector } from './selector.js';
import type { Subscriptions } from './subscriptions.js';

export const SEND = 'send';

/** `unknown`: the batch is too old for this host to tell whether it has had it. */
export type Acceptance = 'accepted' | 'declined' | 'unknown';

export function batchId({ origin, header }: Batch): string {
  return `${origin.id}-${header.run.toString(36)}-${header.delivery[0]}${header.serial.toString(36)}`;
}

/** The end of a message's way: this host decides whether it is meant, and hands it to its subscribers once. */
export class Delivery {
  readonly #directory: Directory;
  readonly #subscriptions: Subscriptions;
  readonly #counters: MessageCounters;
  readonly #journal: Journal;

  constructor(directory: Directory, subscriptions: Subscriptions, counters: MessageCounters) {
    this.#directory = directory;
    this.#subscriptions = subscriptions;
    this.#counters = counters;
    this.#journal = new Journal(directory.context.world);
  }

  /** A batch that comes again gets the answer that it got the first time, whatever has changed since. */
  offer(batch: Batch, selector: Selector): Acceptance {
    const { context, own } = this.#directory;
    const { delivery, run, serial, topic, dryRun } = batch.header;
    const source = `${batch.origin.id} ${delivery}`;
    const declined = `${source} declined`;
    const earlier = this.#journal.check(source, run, serial);
    if (earlier !== 'new' || this.#journal.check(declined, run, serial) === 'seen') {
      this.noteDuplicate(batch);
      return earlier === 'new' ? 'declined' : earlier === 'seen' ? 'accepted' : 'unknown';
    }

    const inboxes = this.#subscriptions.matching(topic);
    const isMeant =
      (topic === null || inboxes.length > 0) && selector.accepts(context.self.path, () => own.currentAttributes());
    if (!dryRun && (isMeant || delivery === SEND)) this.#journal.add(isMeant ? source : declined, run, serial);
    if (!dryRun && isMeant) this.#handOver(batch, inboxes);
    return isMeant ? 'accepted' : 'declined';
  }

  noteDuplicate(batch: Batch): void {
    if (batch.header.dryRun) return;
    this.#counters.duplicates += batch.count;
    this.#directory.context.refusals.note('replays', `a second copy of message ${batchId(batch)}`, 'info');
  }

  #handOver(batch: Batch, inboxes: readonly Inbox[]): void {
    this.#counters.delivered += batch.count;
    const { body } = batch;
    const envelope = { id: batchId(batch), from: batch.origin.path, topic: batch.header.topic };
    for (const inbox of inboxes) {
      for (let position = 0, end = batch.messagesAt; position < batch.count; position++) {
        const start = end + LENGTH_BYTES;
        end = start + body.readUInt32BE(end);
        if (!inbox.push(new BatchMessage(envelope, position, body, start, end))) this.#counters.dropped++;
      }
    }
  }
}
