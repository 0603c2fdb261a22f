// From a batch to the messages in one subscriber's inbox.
import type { Verdict } from '../sql/index.js';
import type { Batch } from '../transport/batch.js';
import type { MessageCounters } from '../transport/stream/topology.js';
import type { Contents } from './contents.js';
import { envelopeOf } from './envelope.js';
import type { Inbox } from './inbox.js';
import { MessageRun } from './message-run.js';
import type { Subscriber } from './subscriptions.js';

/** A subscriber's part of a batch: by position, its filter's verdict. Undefined takes them all. */
export interface Share {
  readonly inbox: Inbox;
  readonly verdicts: readonly Verdict[] | undefined;
}

export function shareOf({ inbox, filter }: Subscriber, contents: Contents): Share | undefined {
  if (!filter || contents.isUnknown) return { inbox, verdicts: undefined };
  const verdicts = contents.all.map((content) => filter.judge(content));
  return verdicts.some((verdict) => verdict !== 'no match') ? { inbox, verdicts } : undefined;
}

/** How many of the batch's messages are in at least one share. */
export function countTaken({ count }: Batch, shares: readonly Share[]): number {
  if (shares.some(({ verdicts }) => !verdicts)) return count;
  return (
    shares[0]?.verdicts?.filter((_, position) => shares.some(({ verdicts }) => verdicts?.[position] === 'match'))
      .length ?? 0
  );
}

/** Queues the share's messages from position `from` up to `to`. Returns false if it had to drop some. */
export function enqueueShare(
  batch: Batch,
  { inbox, verdicts }: Share,
  counters: MessageCounters,
  from = 0,
  to: number = batch.count,
): boolean {
  const { messages, header } = batch;
  const { dropped } = counters;
  const envelope = envelopeOf(batch);
  const isPaced = header.place?.repairMs === null || (inbox.readsLog && header.place?.log !== undefined);
  const rest = new MessageRun(envelope, 0, batch.count, messages);
  rest.take(from);
  while (rest.position < to && rest.count > 0) {
    const verdict = verdicts?.[rest.position] ?? 'match';
    let end = verdicts ? rest.position + 1 : to;
    while (end < to && verdicts?.[end] === verdict) end++;
    const run = rest.take(end - rest.position);
    if (verdict === 'match') {
      // Apart, since a subscriber's callback may drop messages too.
      const lost = inbox.push(run, isPaced);
      counters.dropped += lost;
    } else if (verdict === 'undecided') {
      inbox.missed(envelope.from, envelope.topic, run.count);
      counters.dropped += run.count;
    }
  }
  return counters.dropped === dropped;
}
