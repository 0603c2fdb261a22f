// `ask` as users call it: all at once, or rolling through the hosts.
import { BusyError, LimitError, messageOf, shown, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isWithin } from '../base/path.js';
import type { Deadline } from '../base/time.js';
import { parseHandlerName } from '../cast/ask/handler-options.js';
import { toBytes } from '../cast/payload.js';
import { EMPTY_TALLY, mergeTallies, type Tally } from '../cast/tally.js';
import type { Answers, AskOptions, Payload } from './api.js';
import type { Parts } from './assembly.js';
import { parseAudience } from './audience.js';
import { receiptOf } from './receipt.js';
import { ReplyBook } from './reply-book.js';

export async function ask(
  { asking, multicast, directory }: Parts,
  handler: string,
  payload: Payload,
  options: AskOptions,
  deadline: Deadline,
): Promise<Answers> {
  const { catalog, world } = directory.context;
  const { signal, onReply, onBatch } = options;
  const name = parseHandlerName(handler);
  const bytes = toBytes(payload);
  const audience = parseAudience(options, catalog);
  const sizeFor = options.batch === undefined ? undefined : parseBatchSize(options.batch);
  const book = new ReplyBook();
  const remarks: string[] = [];
  const tell = <T>(callback: ((news: T) => void) | undefined, news: T): void => {
    try {
      if (!signal?.aborted) callback?.(news);
    } catch (error) {
      world.log('warn', `a callback of ask has thrown: ${messageOf(error)}`);
    }
  };
  const askOnce = (to: readonly string[] | null, within: Deadline): Promise<Tally & { readonly id: string }> =>
    asking.ask(name, bytes, { ...audience, to }, within, (reply) => {
      book.add(reply);
      tell(onReply, reply);
    });
  const answersOf = (tally: Tally & { readonly id: string }, notAsked: string[]): Answers => {
    const asked = { ...audience, to: audience.to?.filter((path) => !notAsked.includes(path)) ?? null };
    const receipt = receiptOf({ ...tally, truncated: tally.truncated || book.isTruncated }, asked, directory);
    const warnings = [...receipt.warnings, ...book.warnings, ...remarks];
    return { ...receipt, warnings, replies: book.replies, failed: book.failed, not_asked: notAsked };
  };

  await directory.caughtUp(deadline);
  signal?.throwIfAborted();
  if (!sizeFor) return answersOf(await askOnce(audience.to, deadline), []);

  const survey = await multicast.send(bytes, audience, { dryRun: true, paths: 1 }, deadline);
  if (survey.truncated) {
    throw new LimitError(`batches roll through at most ${LIMITS.receiptEntries} hosts: ask one zone at a time`);
  }
  const waiting = [...survey.hosts];
  const mayStart = survey.unreachable.length === 0 && !directory.isStranded;
  if (!mayStart)
    remarks.push('no batch was started, because a host that may match does not answer: try again, or leave it out');
  const size = sizeFor(waiting.length);
  const of = Math.ceil(waiting.length / size);
  let id: string | undefined;
  let total: Tally = { ...survey, hosts: [], delivered: 0 };
  for (let number = 1, hasFailed = !mayStart; number <= of && !hasFailed; number++) {
    signal?.throwIfAborted();
    const hosts = waiting.splice(0, size);
    tell(onBatch, { number, of, hosts: [...hosts] });
    const tally = await askOnce(hosts, deadline.renewed()).catch((error: unknown) => {
      // "Try again" would run the earlier batches twice.
      if (number === 1 || !(error instanceof BusyError)) throw error;
      remarks.push(`batch ${number} was not started: ${error.message}`);
      waiting.unshift(...hosts);
    });
    if (!tally) break;
    id ??= tally.id;
    // A host that was alive at the start and is absent now may have been brought down by this very job.
    const absent = tally.absent.filter((path) => !survey.absent.includes(path));
    const unreachable = [...tally.unreachable, ...absent];
    const answered = new Set(tally.hosts);
    const gone = hosts.filter((path) => !answered.has(path) && !unreachable.some((zone) => isWithin(path, zone)));
    if (gone.length > 0) remarks.push(`${gone.join(', ')} had left, or no longer matched, by batch ${number}`);
    hasFailed = book.failed > 0 || unreachable.length > 0;
    total = mergeTallies([total, { ...EMPTY_TALLY, hosts: tally.hosts, delivered: tally.delivered, unreachable }]);
  }
  return answersOf({ ...total, id: id ?? survey.id }, waiting);
}

/** From the number of hosts to the size of a batch. */
export function parseBatchSize(batch: number | string): (hosts: number) => number {
  const [, digits, percent] = /^(\d+(?:\.\d+)?)(%?)$/.exec(String(batch).trim()) ?? [];
  const amount = Number(digits);
  if (percent && amount > 0 && amount <= 100) return (hosts) => Math.max(1, Math.floor((hosts * amount) / 100));
  if (!percent && Number.isSafeInteger(amount) && amount >= 1) return () => amount;
  throw new UsageError(`${shown(batch)} is not a batch: give a number of hosts, such as 5, or a share, such as "10%"`);
}
