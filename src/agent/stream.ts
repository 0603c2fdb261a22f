// A stream as users hold it.
import { UnreachableError, UsageError } from '../base/errors.js';
import { type Deadline, within } from '../base/time.js';
import type { Clock } from '../base/world.js';
import { predicateOf } from '../cast/selector.js';
import { parseStreamSettings } from '../cast/source/settings.js';
import { checkTopic } from '../cast/topic.js';
import type { CallOptions, Settled, Stream, StreamOptions } from './api.js';
import type { Parts } from './assembly.js';
import { parseAudience } from './audience.js';
import { type Calls, checkOptions } from './calls.js';
import { predicateWarnings } from './receipt.js';

const WRITE_OPTIONS = ['layer', 'serial'];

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
  let closing: Promise<Settled> | undefined;

  const wait = (work: () => Promise<void>, given: CallOptions = {}): Promise<void> =>
    calls.run(given, [], (deadline) => patiently(world.clock, work(), given, deadline));
  const close = async (given: CallOptions, deadline: Deadline): Promise<Settled> => {
    const finished = source.finish().then(() => true);
    const isWhole = await (given.timeout === undefined ? finished : within(world.clock, deadline.nextHopMs, finished));
    const missed = await publisher.end(source, given.timeout === undefined ? deadline.renewed() : deadline);
    const unreachable = directory.isStranded || (!isWhole && missed.length === 0) ? ['/'] : [...missed];
    return { complete: unreachable.length === 0, unreachable };
  };
  return {
    topic,
    layers: source.settings.layers,
    warnings: predicateWarnings(predicate, tables.root),
    write(message, given) {
      calls.checkOpen();
      if (given !== undefined) checkOptions(given, WRITE_OPTIONS);
      return source.write(message, given);
    },
    drained: (given) => wait(() => source.drained(), given),
    flush: (given) => wait(() => source.flush(), given),
    close(given = {}) {
      if (closing && (given.timeout === undefined || source.settings.repairMs !== null)) return closing;
      // A paced stream that is waiting for a stuck subscriber can be closed again, with a timeout.
      return calls.run(given, [], (deadline) => {
        closing = close(given, deadline);
        return closing;
      });
    },
  };
}

/** Waiting for subscribers is what these calls are for, so they have no deadline unless they are given one. */
export async function patiently(
  clock: Clock,
  work: Promise<void>,
  { timeout }: CallOptions,
  deadline: Deadline,
): Promise<void> {
  const done = work.then(() => true);
  if (await (timeout === undefined ? done : within(clock, deadline.remainingMs, done))) return;
  throw new UnreachableError('some published messages are still waiting for a link or a subscriber');
}
