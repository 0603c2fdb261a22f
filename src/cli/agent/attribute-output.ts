// What an attributes command prints: one JSON object, or `k=v` lines.
import { parseAttributes } from '../../base/attributes.js';
import { LimitError, messageOf, UsageError } from '../../base/errors.js';
import type { Attributes } from '../../base/value.js';
import { parseAssignments } from '../assignments.js';

const MAX_OUTPUT_BYTES = 64 * 1024;

export function parseAttributeOutput(bytes: Uint8Array, warn: (warning: string) => void): Attributes {
  if (bytes.length > MAX_OUTPUT_BYTES) throw new LimitError('it printed more than 64 KiB');
  const text = decode(bytes).trim();
  return parseAttributes(/^[{[]/.test(text) ? fromJson(text) : parseAssignments(assignmentsIn(text), warn));
}

/** The command may well be `cat` of a file that was saved on Windows. */
function decode(bytes: Uint8Array): string {
  const mark = Buffer.from(bytes.subarray(0, 2)).toString('hex');
  const text = new TextDecoder({ fffe: 'utf-16le', feff: 'utf-16be' }[mark] ?? 'utf-8').decode(bytes);
  if (text.includes('\0') || text.includes('\ufffd')) {
    throw new UsageError('its output is not UTF-8, nor UTF-16 with a byte-order mark');
  }
  return text;
}

function fromJson(text: string): Record<string, unknown> {
  let parsed: object;
  try {
    parsed = JSON.parse(text);
  } catch (cause) {
    throw new UsageError(`its output is not valid JSON: ${messageOf(cause)}`, { cause });
  }
  if (Array.isArray(parsed)) throw new UsageError('its output is a list, not an object such as {"role": "web"}');
  // A missing attribute is NULL, so one that is null is missing.
  const entries = Object.entries(parsed).filter(([, value]) => value !== null);
  checkDigits(entries);
  return Object.fromEntries(entries);
}

/** Throws for a number that parsing JSON has rounded. */
export function checkDigits(entries: readonly [name: string, value: unknown][]): void {
  const [rounded] = entries.find(([, value]) => [value].flat().some(hasLostDigits)) ?? [];
  if (rounded) throw new UsageError(`"${rounded}" has more digits than a number holds; put it in quotes`);
}

function hasLostDigits(value: unknown): boolean {
  return Number.isInteger(value) && !Number.isSafeInteger(value);
}

function assignmentsIn(text: string): string[] {
  return text
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('#'))
    .map((line) => {
      const equals = line.indexOf('=');
      if (equals < 0) return line;
      const value = line.slice(equals + 1).trim();
      const quoted = /^'([^']*)'$/.exec(value)?.[1];
      return `${line.slice(0, equals).trim()}=${quoted === undefined ? value : JSON.stringify(quoted)}`;
    });
}
