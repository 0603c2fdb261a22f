import type { Directory } from '../directory/directory.js';
import type { Verdict } from '../sql/index.js';
import { type Batch, LENGTH_BYTES, wantsReceipt } from '../transport/batch.js';
import { BatchMessage, type Envelope } from './batch-message.js';
import type { Contents } from './contents.js';
import type { MessageCounters } from './context.js';
import type { Inbox } from './inbox.js';
import { Journal } from './journal.js';
import type { Route } from './routing.js';
import type { Subscriber, Subscriptions } from './subscriptions.js';
import type { Acceptance } from './tally.js';

/** A subscriber's part of a batch: by position, its filter's verdict. Undefined takes them all. */
interface Share {
  readonly inbox: Inbox;
  readonly verdicts: readonly Verdict[] | undefined;
}

export function batchId({ origin, header }: Batch): string {
  return `${origin.id}-${header.run.toString(36)}-${header.delivery[0]}${header.serial.toString(36)}`;
}

export function envelopeOf(batch: Batch): Envelope {
  const { origin, header } = batch;
  return { id: batchId(batch), from: origin.path, topic: header.topic, isFromAdmin: origin.rights.has('admin') };
}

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
    if (acceptance === 'accepted' && !dryRun) this.#handOver(batch, shares);
    return acceptance;
  }

  /** Notes the decision on disk. A batch that comes again gets the same one, whatever has changed since. */
  admit(batch: Batch, { selector, reachesSelf }: Route, isWanted: () => boolean): Acceptance {
    const { context, own } = this.#directory;
    const { delivery, run, serial, dryRun } = batch.header;
    const source = `${batch.origin.id} ${delivery}`;
    const declined = `${source} declined`;
    const earlier = this.journal.check(source, run, serial);
    if (earlier !== 'new' || this.journal.check(declined, run, serial) === 'seen') {
      this.noteDuplicate(batch);
      return earlier === 'new' ? 'declined' : earlier === 'seen' ? 'repeated' : 'unknown';
    }

    const isMeant = reachesSelf && selector.accepts(context.self.path, () => own.currentAttributes()) && isWanted();
    if (!dryRun && (isMeant || wantsReceipt(batch.header))) this.journal.add(isMeant ? source : declined, run, serial);
    return isMeant ? 'accepted' : 'declined';
  }

  noteDuplicate(batch: Batch): void {
    if (batch.header.dryRun) return;
    this.#counters.duplicates += batch.count;
    this.#directory.context.refusals.note('replays', `a second copy of message ${batchId(batch)}`, 'info');
  }

  #handOver(batch: Batch, shares: readonly Share[]): void {
    const { body, count } = batch;
    const isPicky = batch.header.topic !== null && shares.every(({ verdicts }) => verdicts);
    const taken =
      isPicky &&
      shares[0]?.verdicts?.filter((_, position) => shares.some(({ verdicts }) => verdicts?.[position] === 'match'));
    this.#counters.delivered += taken ? taken.length : count;
    const envelope = envelopeOf(batch);
    for (const { inbox, verdicts } of shares) {
      for (let position = 0, end = batch.messagesAt; position < count; position++) {
        const start = end + LENGTH_BYTES;
        end = start + body.readUInt32BE(end);
        const verdict = verdicts?.[position] ?? 'match';
        if (verdict === 'match') {
          if (!inbox.push(new BatchMessage(envelope, position, body, start, end))) this.#counters.dropped++;
        } else if (verdict === 'undecided') {
          inbox.missed(envelope.from, envelope.topic, 1);
          this.#counters.dropped++;
        }
      }
    }
  }
}

function shareOf({ inbox, filter }: Subscriber, contents: Contents): Share | undefined {
  if (!filter || contents.isUnknown) return { inbox, verdicts: undefined };
  const verdicts = contents.all.map((content) => filter.judge(content));
  return verdicts.some((verdict) => verdict !== 'no match') ? { inbox, verdicts } : undefined;
}
