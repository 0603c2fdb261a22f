// The `lateral` of a config file. Each setting is checked while its line is still known.
import { type LateralOptions, parseLateral } from '../../agent/lateral-options.js';
import { parseDuration } from '../../api/duration.js';
import { UsageError } from '../../base/errors.js';
import { at, countOf, entriesOf, fieldsOf, type Item, textOf } from './items.js';

const COUNTS = ['r', 'c', 'stagger', 'buffer'] as const;

export function lateralOf(item: Item): LateralOptions {
  const fields = fieldsOf(item, [...COUNTS, 'nak_delay', 'topics']);
  const options: LateralOptions = {};
  for (const name of COUNTS) {
    const given = fields[name];
    if (given) Object.assign(options, checked(given, { [name]: countOf(given) }));
  }
  if (fields.nak_delay) Object.assign(options, nakDelayOf(fields.nak_delay));
  if (fields.topics) Object.assign(options, topicsOf(fields.topics));
  return options;
}

function nakDelayOf(item: Item): LateralOptions {
  const text = textOf(item, 'a duration, such as 100ms').trim();
  const nakDelay = at(item.place, () => parseDuration(text, '"nak_delay"'));
  // Said here, because the library has another name and unit for it.
  if (nakDelay > 5000) throw new UsageError(`${item.place}: "nak_delay" is at most 5s`);
  return checked(item, { nakDelay: Math.round(nakDelay) });
}

function topicsOf(item: Item): LateralOptions {
  const rates = entriesOf(item, 'a "c" for each pattern, such as { "quotes.>": 8 }').map(({ key, item: rate }) => {
    const c = countOf(rate);
    checked(rate, { topics: { [key]: c } });
    return [key, c] as const;
  });
  return checked(item, { topics: Object.fromEntries(rates) });
}

function checked({ place }: Item, options: LateralOptions): LateralOptions {
  at(place, () => parseLateral(options));
  return options;
}
