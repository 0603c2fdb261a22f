// The `buffers` and `retention` of a config file. Each amount is checked while its line is still known.
import { type Buffers, parseBuffers, parseRetention, type RetentionOptions } from '../../agent/buffers.js';
import { parseDuration } from '../../api/duration.js';
import { UsageError } from '../../base/errors.js';
import { at, fieldsOf, type Item, textOf } from './items.js';

const PREFIXES = ['', 'k', 'm', 'g', 't'];

type Kind = readonly [parse: (text: string, name: string) => number, expected: string];
const SIZE: Kind = [parseSize, 'a size, such as 64MiB'];
const DURATION: Kind = [parseDuration, 'a duration, such as 5m or 7d'];

export function buffersOf(item: Item): Buffers {
  return amountsOf(item, { repair: SIZE, repairAge: DURATION, link: SIZE, subscriber: SIZE }, parseBuffers);
}

export function retentionOf(item: Item): RetentionOptions {
  return amountsOf(item, { bytes: SIZE, age: DURATION }, parseRetention);
}

function amountsOf(
  item: Item,
  kinds: Record<string, Kind>,
  check: (amounts: Record<string, number>) => unknown,
): Record<string, number> {
  const fields = fieldsOf(item, Object.keys(kinds));
  const amounts: Record<string, number> = {};
  for (const [name, [parse, expected]] of Object.entries(kinds)) {
    const given = fields[name];
    if (!given) continue;
    const text = textOf(given, expected).trim();
    at(given.place, () => {
      amounts[name] = parse(text, `"${name}"`);
      check(amounts);
    });
  }
  return amounts;
}

/** Returns bytes. `KB` is 1,000 of them; `KiB` is 1,024, and so is `K`, as it is to most daemons. */
function parseSize(text: string, name: string): number {
  const [, amount, prefix = '', suffix] = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(i?b?)|b?)$/.exec(text.toLowerCase()) ?? [];
  if (amount === undefined) {
    throw new UsageError(`${name} takes a size such as 500KB, 64MiB or 1.5GB, not ${JSON.stringify(text)}`);
  }
  return Math.round(Number(amount) * (suffix === 'b' ? 1000 : 1024) ** PREFIXES.indexOf(prefix));
}
