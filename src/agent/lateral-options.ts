import { LimitError, shown, UsageError } from '../base/errors.js';
import { checkPattern } from '../cast/topic.js';
import { MAX_R, type Tuning } from '../transport/lateral/tuning.js';
import { checkOptions } from './calls.js';

const MAX_TOPIC_RATES = 1024;
const MAX_C = 32;

/** How an agent with datagrams repairs lateral streams for the other hosts of its zone. */
export interface LateralOptions {
  /** Packets in one repair, up to 12: 8 unless given. Fewer recover sooner, with more traffic. */
  readonly r?: number | undefined;
  /** How many repairs each packet goes into, on average, up to 32: 5 unless given. More recover more, with more traffic. */
  readonly c?: number | undefined;
  /** Another `c` for some topics, by subscription pattern. Of several that match, the highest counts. */
  readonly topics?: Readonly<Record<string, number>> | undefined;
  /** Repairs that are built in turn, up to 32: 1 unless given. More survive longer bursts of loss, and take longer. */
  readonly stagger?: number | undefined;
  /** How long a loss is left to lateral repair before it is asked for, in milliseconds, up to 5,000: 100 unless given. */
  readonly nakDelay?: number | undefined;
  /** Datagrams that may wait to be handled: 4,096 unless given. Past that, one at random is dropped. */
  readonly buffer?: number | undefined;
}

export function parseLateral(given: LateralOptions = {}): Tuning {
  checkOptions(given, ['r', 'c', 'topics', 'stagger', 'nakDelay', 'buffer']);
  const { r = 8, c = 5, topics = {}, stagger = 1, nakDelay = 100, buffer = 4096 } = given;
  if (typeof topics !== 'object' || topics === null || Array.isArray(topics) || topics instanceof Map) {
    throw new UsageError('the lateral setting "topics" is an object, such as { "quotes.>": 8 }');
  }
  const rates = Object.entries(topics);
  if (rates.length > MAX_TOPIC_RATES) throw new LimitError(`at most ${MAX_TOPIC_RATES} topics have a "c" of their own`);
  for (const [pattern, rate] of rates) {
    checkPattern(pattern);
    whole(`topics: ${pattern}`, rate, 0, MAX_C);
  }
  return {
    r: whole('r', r, 1, MAX_R),
    c: whole('c', c, 0, MAX_C),
    cByPattern: new Map(rates),
    stagger: whole('stagger', stagger, 1, 32),
    nakDelayMs: whole('nakDelay', nakDelay, 0, 5000),
    bufferDatagrams: whole('buffer', buffer, 16, 65_536),
  };
}

function whole(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new UsageError(
    `the lateral setting "${name}" is a whole number from ${least} to ${most}, and not ${shown(value)}`,
  );
}
