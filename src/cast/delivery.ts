import type { Directory } from '../directory/directory.js';
import { type Batch, wantsReceipt } from '../transport/batch.js';
import type { MessageCounters } from '../transport/stream/topology.js';
import { Journal } from './journal.js';
import type { Route } from './routing.js';
import { batchId, countTaken, handOver, type Share, shareOf } from './share.js';
import type { Subscriptions } from './subscriptions.js';
import type { Acceptance } from './tally.js';

/** The end of a message's way: this host decides whether it is meant, and hands it to its subscribers once. */
export class Delivery {
  readonly journal: Journal;
  readonly #directory: Directory;
  readonly #subscriptions: Subscriptions;
  readonly #counters: MessageCounters;

  constructor(directory: Directory, subscriptions: Subscriptions, counters: MessageCounters) {
    this.#directory = directory;
    this.#subscriptions = subscriptions;
    this.#counters = counters;
    this.journal = new Journal(directory.context.world);
  }

  offer(batch: Batch, route: Route): Acceptance {
    const { topic, dryRun } = batch.header;
    let shares: Share[] = [];
    const acceptance = this.admit(batch, route, () => {
      shares = this.#subscriptions.matching(topic).flatMap((subscriber) => shareOf(subscriber, route.contents) ?? []);
      return topic === null || shares.length > 0;
    });
    if (acceptance !== 'accepted' || dryRun) return acceptance;
    this.countDelivered(batch, shares);
    for (const share of shares) handOver(batch, share, this.#counters);
    return acceptance;
  }

  /** Notes the decision on disk. A batch that comes again gets the same one, whatever has changed since. */
  admit(batch: Batch, route: Route, isWanted: () => boolean): Acceptance {
    const { delivery, run, serial, dryRun } = batch.header;
    const source = `${batch.origin.id} ${delivery}`;
    const declined = `${source} declined`;
    const earlier = this.journal.check(source, run, serial);
    if (earlier !== 'new' || this.journal.check(declined, run, serial) === 'seen') {
      this.noteDuplicate(batch);
      return earlier === 'new' ? 'declined' : earlier === 'seen' ? 'repeated' : 'unknown';
    }

    const isMeant = this.isMeant(route) && isWanted();
    if (!dryRun && (isMeant || wantsReceipt(batch.header))) this.journal.add(isMeant ? source : declined, run, serial);
    return isMeant ? 'accepted' : 'declined';
  }

  isMeant({ selector, reachesSelf }: Route): boolean {
    const { context, own } = this.#directory;
    return reachesSelf && selector.accepts(context.self.path, () => own.currentAttributes());
  }

  /** For a stream, whose receivers see to it that this run delivers a batch once. False if an earlier run has had it. */
  noteOwed(batch: Batch): boolean {
    const { delivery, run, serial } = batch.header;
    const source = `${batch.origin.id} ${delivery}`;
    const isNew = !this.journal.wasSeenBeforeStart(source, run, serial);
    if (isNew) this.journal.add(source, run, serial);
    else this.noteDuplicate(batch);
    return isNew;
  }

  noteDuplicate(batch: Batch): void {
    if (batch.header.dryRun) return;
    this.#counters.duplicates += batch.count;
    if (batch.header.paths !== undefined) return;
    this.#directory.context.refusals.note('replays', `a second copy of message ${batchId(batch)}`, 'info');
  }

  countDelivered(batch: Batch, shares: readonly Share[]): void {
    this.#counters.delivered += batch.header.topic === null ? batch.count : countTaken(batch, shares);
  }
}
