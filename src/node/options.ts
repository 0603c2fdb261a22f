import { UsageError } from '../base/errors.js';
import { isObject } from '../base/objects.js';

/** A test of one option, and what to tell the caller when it fails, as in "must be <expected>". */
export type OptionRule = readonly [accepts: (value: unknown) => boolean, expected: string];

export const isText = (value: unknown): value is string => typeof value === 'string' && value !== '';
export const isTexts = (value: unknown): boolean => [value].flat().every(isText);

export const BOOLEAN: OptionRule = [(value) => typeof value === 'boolean', 'true or false'];
export const FOLDER: OptionRule = [(value) => isText(value) && !value.includes('\0'), "a folder's path"];
export const ATTRIBUTES: OptionRule = [isObject, "an object, such as { role: 'web' }"];

/** Callers in plain JavaScript have no compiler, and a misspelt option that is ignored does harm in silence. */
export function checkOptions<T extends object>(call: string, options: T, rules: Record<keyof T, OptionRule>): void {
  if (!isObject(options)) throw new UsageError(`${call} takes its options as an object`);
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(rules, name)) {
      throw new UsageError(`${call} has no option "${name}"; it takes ${Object.keys(rules).join(', ')}`);
    }
    const [accepts, expected] = rules[name as keyof T];
    if (value !== undefined && !accepts(value)) throw new UsageError(`${call}: "${name}" must be ${expected}`);
  }
}
