import { parseAttributeName, parseAttributes } from '../base/attributes.js';
import { UsageError } from '../base/errors.js';
import { isValue, type Value } from '../base/value.js';

const LOOKS_NUMERIC = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
/** In valid JSON: a string, matched so that digits inside it are passed over, or a number. */
const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;

/** Reads `k=v` words. `warn` is told of each value that stays text although it looks like something else. */
export function parseAssignments(words: readonly string[], warn: (warning: string) => void): Record<string, Value> {
  const attributes = new Map<string, Value>();
  for (const word of words) {
    const equals = word.indexOf('=');
    if (equals < 1) throw new UsageError(`${JSON.stringify(word)} is not NAME=VALUE, as in role=web`);
    const name = parseAttributeName(word.slice(0, equals));
    if (attributes.has(name)) throw new UsageError(`"${name}" is given twice; a list is written ${name}='["a","b"]'`);
    attributes.set(name, parseValue(name, word.slice(equals + 1), warn));
  }
  return Object.fromEntries(parseAttributes(Object.fromEntries(attributes)));
}

function parseValue(name: string, text: string, warn: (warning: string) => void): Value {
  const keepAsText = (digits: string): string => {
    warn(`${name}: ${digits} stays text, because as a number it would lose its spelling`);
    return digits;
  };
  if (LOOKS_NUMERIC.test(text)) return keepsSpelling(text) ? Number(text) : keepAsText(text);
  if (!isJson(text)) {
    if (/^\[.*\]$/s.test(text)) warn(`${name}: ${text} stays text; a list is JSON, as in ${name}='["a","b"]'`);
    return text;
  }
  const value: unknown = JSON.parse(
    text.replace(STRING_OR_NUMBER, (token) =>
      token.startsWith('"') || keepsSpelling(token) ? token : JSON.stringify(keepAsText(token)),
    ),
  );
  if (isValue(value)) return value;
  throw new UsageError(
    `"${name}" can be a boolean, a number, text or a flat list of these; for text, write ${name}='${JSON.stringify(text)}'`,
  );
}

function keepsSpelling(digits: string): boolean {
  const number = Number(digits);
  return String(number) === digits && Math.abs(number) <= Number.MAX_SAFE_INTEGER;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
