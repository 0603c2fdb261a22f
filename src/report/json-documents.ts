import { printParseErrorCode, visit } from 'jsonc-parser';
import { LimitError, UsageError } from '../base/errors.js';
import { shorten } from '../sql/diagnostics.js';
import { REPORT_LIMITS, spelt } from './limits.js';

/** Objects are maps with keys in lower case, and integers that a double would round are bigints. */
export type Json = null | boolean | number | bigint | string | Json[] | Map<string, Json>;

/** An empty one is two bytes in the file and some two hundred in memory, so size alone is too weak a bound. */
const MAX_CONTAINERS = 1_500_000;
const SHAPE = 'Expected a JSON array of objects, or one object to a line.';

/** The values in a text: one, or several as in JSON lines. Comments and trailing commas are allowed. */
export function parseDocuments(text: string, file: string): Json[] {
  const documents: Json[] = [];
  const open: Exclude<Json & object, null>[] = [documents];
  let key = '';
  let start = 0;
  let containers = 0;
  let next: number | undefined = 0;

  const refuse = (offset: number, problem: string): never => {
    throw new UsageError(`${file}, line ${text.slice(0, start + offset).split('\n').length}: ${problem}`);
  };
  const add = (value: Json): void => {
    const parent = open.at(-1);
    if (parent instanceof Map) parent.set(key, value);
    else parent?.push(value);
  };
  const enter = (value: Json[] | Map<string, Json>, offset: number): void => {
    if (++containers > MAX_CONTAINERS) {
      throw new LimitError(`${file} is too large: a file has at most ${spelt(MAX_CONTAINERS)} objects and lists`);
    }
    add(value);
    if (open.push(value) > REPORT_LIMITS.jsonNesting + 1) {
      refuse(offset, `JSON has at most ${REPORT_LIMITS.jsonNesting} levels of nesting`);
    }
  };
  const leave = (): void => void open.pop();
  const exactly = (number: number, offset: number, length: number): Json => {
    if (Math.abs(number) <= Number.MAX_SAFE_INTEGER) return number + 0;
    const written = text.slice(start + offset, start + offset + length);
    if (!Number.isFinite(number)) refuse(offset, `${shorten(written)} is too large for a number; put it in quotes`);
    return /^-?\d+$/.test(written) ? BigInt(written) : number;
  };

  while (next !== undefined) {
    [start, next] = [next, undefined];
    visit(
      text.slice(start),
      {
        onObjectBegin: (offset) => enter(new Map(), offset),
        onArrayBegin: (offset) => enter([], offset),
        onObjectEnd: leave,
        onArrayEnd: leave,
        onObjectProperty(name, offset) {
          key = name.trim().toLowerCase();
          if ((open.at(-1) as Map<string, Json>).has(key)) {
            refuse(offset, `"${shorten(name)}" is given twice in one object; keys ignore letter case`);
          }
        },
        onLiteralValue: (value, offset, length) =>
          add(typeof value === 'number' ? exactly(value, offset, length) : value),
        onError(code, offset, length) {
          const problem = printParseErrorCode(code);
          const found = shorten(text.slice(start + offset, start + offset + length));
          if (problem === 'EndOfFileExpected') next = start + offset;
          else refuse(offset, `${inWords(problem)} at ${found || 'the end of the file'}. ${SHAPE}`);
        },
      },
      { allowTrailingComma: true },
    );
  }
  return documents;
}

function inWords(camelCase: string): string {
  return camelCase.replace(/\B(?=[A-Z])/g, ' ').toLowerCase();
}

export function stringify(json: Json): string {
  if (Array.isArray(json)) return `[${json.map(stringify)}]`;
  if (json instanceof Map) return `{${[...json].map(([key, value]) => `${JSON.stringify(key)}:${stringify(value)}`)}}`;
  return typeof json === 'bigint' ? String(json) : JSON.stringify(json);
}
