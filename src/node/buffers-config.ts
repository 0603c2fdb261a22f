// The `buffers` of a config file. Each is checked while its line is still known.
import { type Buffers, parseBuffers } from '../agent/buffers.js';
import { parseDuration } from '../api/duration.js';
import { UsageError } from '../base/errors.js';
import { at, fieldsOf, type Item, textOf } from './yaml-file.js';

const NAMES = ['repair', 'repairAge', 'link', 'subscriber'] as const;
const PREFIXES = ['', 'k', 'm', 'g'];

export function buffersOf(item: Item): Buffers {
  const fields = fieldsOf(item, NAMES);
  const buffers: Buffers = {};
  for (const name of NAMES) {
    const given = fields[name];
    if (!given) continue;
    const [parse, expected] =
      name === 'repairAge' ? [parseDuration, 'a duration, such as 5m'] : [parseSize, 'a size, such as 64MiB'];
    const text = textOf(given, expected).trim();
    at(given.place, () => {
      const buffer = { [name]: parse(text, `"${name}"`) };
      parseBuffers(buffer);
      Object.assign(buffers, buffer);
    });
  }
  return buffers;
}

/** Returns bytes. `KB` is 1,000 of them; `KiB` is 1,024, and so is `K`, as it is to most daemons. */
function parseSize(text: string, name: string): number {
  const [, amount, prefix = '', suffix] = /^(\d+(?:\.\d+)?)\s*(?:([kmg])(i?b?)|b?)$/.exec(text.toLowerCase()) ?? [];
  if (amount === undefined) {
    throw new UsageError(`${name} takes a size such as 500KB, 64MiB or 1.5GB, not ${JSON.stringify(text)}`);
  }
  return Math.round(Number(amount) * (suffix === 'b' ? 1000 : 1024) ** PREFIXES.indexOf(prefix));
}
