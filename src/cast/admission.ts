import type { Directory } from '../directory/directory.js';
import { type Batch, wantsReceipt } from '../transport/batch.js';
import type { MessageCounters } from '../transport/stream/topology.js';
import { batchId } from './envelope.js';
import { Journal } from './journal.js';
import { RetainedLedger } from './retained-ledger.js';
import type { Route } from './routing.js';
import { countTaken, enqueueShare, type Share, shareOf } from './share.js';
import type { Subscriptions } from './subscriptions.js';
import type { Acceptance } from './tally.js';

/** What this host needs of a route, to decide for itself. */
type Offer = Pick<Route, 'selector' | 'reachesSelf' | 'contents'>;

/** The end of a message's way: this host decides whether it is meant, and hands it to its subscribers once. */
export class Admission {
  readonly journal: Journal;
  readonly retained: RetainedLedger;
  readonly #directory: Directory;
  readonly #subscriptions: Subscriptions;
  readonly #counters: MessageCounters;

  constructor(directory: Directory, subscriptions: Subscriptions, counters: MessageCounters) {
    this.#directory = directory;
    this.#subscriptions = subscriptions;
    this.#counters = counters;
    this.journal = new Journal(directory.context.world);
    this.retained = new RetainedLedger(this.journal);
  }

  offer(batch: Batch, route: Route): Acceptance {
    const { topic, dryRun, retained, lookFor } = batch.header;
    if (lookFor !== undefined) return this.retained.has(lookFor, 'taken') ? 'repeated' : 'declined';
    if (retained && !dryRun) return this.offerRetained(batch, route);
    let shares: Share[] = [];
    const acceptance = this.admit(batch, route, () => {
      shares = this.#sharesOf(batch, route);
      return topic === null || shares.length > 0;
    });
    if (acceptance !== 'accepted' || dryRun) return acceptance;
    this.countDelivered(batch, shares);
    for (const share of shares) enqueueShare(batch, share, this.#counters);
    return acceptance;
  }

  /**
   * For the send itself and for its record alike, whichever comes first. A refusal is not remembered. A message with no
   * topic is taken at once, and handed over by the first offer that finds a subscriber.
   */
  offerRetained(batch: Batch, route: Offer): Acceptance {
    const { tables, world } = this.#directory.context;
    const id = batchId(batch);
    const wasTaken = this.retained.has(id, 'taken');
    const refusal = wasTaken ? 'repeated' : 'declined';
    const isOver = tables.root.retained.isOver(batch.origin.path, id, world.clock.now());
    if (isOver || this.retained.has(id, 'handed') || !(wasTaken || this.isMeant(route))) return refusal;

    const shares = this.#sharesOf(batch, route);
    if (shares.length === 0 && (wasTaken || batch.header.topic !== null)) return refusal;
    this.retained.note(id, shares.length > 0 ? 'handed' : 'taken');
    if (!wasTaken) this.countDelivered(batch, shares);
    for (const share of shares) enqueueShare(batch, share, this.#counters);
    return wasTaken ? 'repeated' : 'accepted';
  }

  /** Notes the decision on disk. A batch that comes again gets the same one, whatever has changed since. */
  admit(batch: Batch, route: Route, isWanted: () => boolean): Acceptance {
    const { run, serial, dryRun } = batch.header;
    const source = sourceOf(batch);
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

  isMeant({ selector, reachesSelf }: Omit<Offer, 'contents'>): boolean {
    const { context, own } = this.#directory;
    return reachesSelf && selector.accepts(context.self.path, () => own.currentAttributes());
  }

  /** For a stream, whose receivers see to it that this run delivers a batch once. False if an earlier run has had it. */
  noteOwed(batch: Batch): boolean {
    const { run, serial } = batch.header;
    const source = sourceOf(batch);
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

  #sharesOf({ header }: Batch, { contents }: Offer): Share[] {
    return this.#subscriptions.matching(header.topic).flatMap((subscriber) => shareOf(subscriber, contents) ?? []);
  }
}

/** Each delivery of each sender numbers its batches by itself. */
function sourceOf({ origin, header }: Batch): string {
  return `${origin.id} ${header.delivery}`;
}
