// A stream as users hold it.
import { UnreachableError, UsageError } from '../base/errors.js';
import { ROOT } from '../base/path.js';
import { type Deadline, within } from '../base/time.js';
import type { IsWanted } from '../base/waiters.js';
import type { Clock } from '../base/world.js';
import { predicateOf } from '../cast/selector.js';
import { parseStreamSettings } from '../cast/source/settings.js';
import { checkTopic } from '../cast/topic.js';
import { ONE_COPY } from '../log/context.js';
import type { CallOptions, Stream, StreamEnd, StreamOptions } from './api.js';
import type { Parts } from './assembly.js';
import { parseAudience } from './audience.js';
import { type Calls, checkOptions } from './calls.js';
import { predicateWarnings } from './receipt.js';

const WRITE_OPTIONS = ['layer', 'serial'];

type Wait = (isWanted: IsWanted) => Promise<void>;

export function openStream(
  { publisher, directory }: Parts,
  calls: Calls,
  topic: string,
  options: StreamOptions,
): Stream {
  const { catalog, tables, world } = directory.context;
  checkTopic(topic);
  const { where, zone, routers } = options;
  const audience = parseAudience({ topic, where, zone, routers }, catalog);
  const predicate = where === undefined ? undefined : predicateOf(where);
  if (predicate?.names.has('this'))
    throw new UsageError(`a stream's "where" is about hosts; subscribers choose messages with "match"`);
  const source = publisher.open(audience, parseStreamSettings(options));

  const mistakes = predicateWarnings(predicate, tables.root);
  const wait = (work: Wait, given: CallOptions = {}): Promise<void> =>
    calls.run(given, [], (deadline) => patiently(world.clock, work, given, deadline));
  /** A call that waits for a stuck subscriber ends with a later one that has a timeout. */
  const close = async ({ timeout }: CallOptions, deadline: Deadline): Promise<StreamEnd> => {
    const finished = source.finish().then(
      () => null,
      (error: unknown) => error,
    );
    // The rest of the time is for naming subscribers, which is moot if the log fails.
    const patienceMs = source.log ? deadline.nextHopMs : deadline.remainingMs / 2;
    const failure = await (timeout === undefined ? finished : within(world.clock, patienceMs, finished));
    const { unreachable, absent, incomplete, ahead } = await publisher.end(
      source,
      timeout === undefined ? deadline.renewed() : deadline,
    );
    if (source.log && failure !== null)
      throw failure ?? new UnreachableError('the log has not confirmed all of the stream in time');
    const missed = directory.isStranded ? [ROOT] : [...unreachable];
    return {
      complete: missed.length + incomplete.length === 0,
      unreachable: missed,
      absent: [...absent],
      incomplete: [...incomplete],
      warnings: ahead.slice(0, 1).map(rerunWarning),
    };
  };
  return {
    topic,
    layers: source.settings.layers,
    get warnings() {
      return [...mistakes, ...(source.log?.place.keepers.length === 1 ? [ONE_COPY] : [])];
    },
    get keepers() {
      return source.log?.place.keepers.map(({ path }) => path) ?? [];
    },
    write(message, given) {
      calls.checkOpen();
      if (given !== undefined) checkOptions(given, WRITE_OPTIONS);
      return source.write(message, given);
    },
    drained: (given) => wait((isWanted) => source.drained(isWanted), given),
    flush: (given) => wait((isWanted) => source.flush(isWanted), given),
    close: (given = {}) => calls.run(given, [], (deadline) => close(given, deadline)),
  };
}

function rerunWarning(path: string): string {
  return `subscribers such as ${path} had passed the first serials before this stream began, and skipped them: to start again, give the feed a new name`;
}

/** Waiting for subscribers is what these calls are for, so they have no deadline unless they are given one. */
export async function patiently(
  clock: Clock,
  work: Wait,
  { timeout, signal }: CallOptions,
  deadline: Deadline,
): Promise<void> {
  let hasTimedOut = false;
  const done = work(() => !hasTimedOut && !signal?.aborted).then(() => true);
  if (await (timeout === undefined ? done : within(clock, deadline.remainingMs, done))) return;
  hasTimedOut = true;
  throw new UnreachableError('some published messages are still waiting for a link or a subscriber');
}
