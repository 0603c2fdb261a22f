import { parseBeginning } from '../api/beginning.js';
import { parseDuration } from '../api/duration.js';
import { UsageError } from '../base/errors.js';

/** A flag or a positional argument: how it is described, and how its words become a value. */
export interface Parameter<T> {
  readonly describe: string;
  readonly takes: 'nothing' | 'one' | 'many';
  readonly required?: boolean;
  /** `words` has one entry for each time that the parameter was given. */
  read(words: readonly string[], label: string): T;
}

function single<T>(parse: (word: string, label: string) => T): (describe: string) => Parameter<T | undefined> {
  return (describe) => ({
    describe,
    takes: 'one',
    read([word, ...others], label) {
      if (others.length > 0) throw new UsageError(`${label} is given ${others.length + 1} times, and takes one value`);
      return word === undefined ? undefined : parse(word, label);
    },
  });
}

function refuse(label: string, expected: string, word: string): never {
  throw new UsageError(`${label} takes ${expected}, not ${JSON.stringify(word)}`);
}

const DECIMAL = /^(?:\d+(?:\.\d+)?|\.\d+)$/;

export function toggle(describe: string): Parameter<boolean> {
  return { describe, takes: 'nothing', read: (words) => words.length > 0 };
}

export function repeated(describe: string): Parameter<string[]> {
  return { describe, takes: 'many', read: (words) => [...words] };
}

/** The command line is refused before `read` if the parameter is missing. */
export function required<T>(parameter: Parameter<T | undefined>): Parameter<T> {
  return { ...(parameter as Parameter<T>), required: true };
}

export const anyText = single((word) => word);

/** An empty value is most often an unset shell variable, and `--where ""` must not come to mean every host. */
export const text = single((word, label) => {
  if (word === '') throw new UsageError(`${label} is empty`);
  return word;
});

export const duration = single(parseDuration);

export const beginning = single(parseBeginning);

export function timeout(describe: string, most = '10m'): Parameter<number | undefined> {
  return single((word, label) => {
    const ms = parseDuration(word, label);
    return ms > 0 && ms <= parseDuration(most, label) ? ms : refuse(label, `more than 0s and at most ${most}`, word);
  })(describe);
}

export const positiveNumber = single((word, label) =>
  DECIMAL.test(word) && Number(word) > 0 ? Number(word) : refuse(label, 'a number above 0', word),
);

export const fraction = single((word, label) => {
  const digits = word.replace(/%$/, '');
  const value = Number(digits) / (digits === word ? 1 : 100);
  return DECIMAL.test(digits) && value <= 1 ? value : refuse(label, 'a fraction or a percentage: 0.05 or 5%', word);
});

export const countOrShare = single((word, label) => {
  if (/^\d{1,9}$/.test(word) && Number(word) > 0) return Number(word);
  const percent = word.endsWith('%') && DECIMAL.test(word.slice(0, -1)) ? Number.parseFloat(word) : 0;
  return percent > 0 && percent <= 100 ? word : refuse(label, 'a number of hosts or a share of them: 5 or 10%', word);
});

export function wholeNumber(describe: string, least: number): Parameter<number | undefined> {
  return single((word, label) =>
    /^\d{1,15}$/.test(word) && Number(word) >= least
      ? Number(word)
      : refuse(label, `a whole number from ${least} up`, word),
  )(describe);
}

export function oneOf<const T extends string>(describe: string, choices: readonly T[]): Parameter<T | undefined> {
  return single(
    (word, label) => choices.find((choice) => choice === word) ?? refuse(label, choices.join(' or '), word),
  )(describe);
}

/** A flag's name as it is typed, without the dashes in front. */
export function spellingOf(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}
