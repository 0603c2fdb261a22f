import { LimitError, UsageError } from '../base/errors.js';

export const MAX_HOSTS = 100_000;
const MAX_PATTERN_LENGTH = 16 * 1024;
/** Far above any valid path, which has its own limits and better messages for them. */
const MAX_PATH_LENGTH = 2048;

/** Expands `{1..3}`, `{08..10}` and `{ams,fra}` as a shell would, into at most `room` texts. */
export function expandPattern(pattern: string, room: number): string[] {
  if (pattern.length > MAX_PATTERN_LENGTH) throw new LimitError('a host pattern takes at most 16 KiB');
  let texts = [''];
  // Splitting on a capturing group puts what stood in braces at the odd places.
  for (const [index, part] of pattern.split(/\{([^{}]*)\}/).entries()) {
    if (/[{}]/.test(part)) throw new UsageError(`the braces in "${pattern}" do not pair up; they cannot be nested`);
    const choices = index % 2 === 0 ? [part] : choicesIn(part);
    checkRoom(texts.length * choices.length, room);
    texts = texts.flatMap((text) => choices.map((choice) => text + choice));
    if (texts.some((text) => text.length > MAX_PATH_LENGTH)) throw new LimitError('this is too long for a path');
  }
  return texts;
}

function choicesIn(braces: string): string[] {
  const [, from, to] = /^\s*(\d{1,15})\s*\.\.\s*(\d{1,15})\s*$/.exec(braces) ?? [];
  if (from !== undefined && to !== undefined) return range(from, to);
  if (braces.includes(',') && !braces.includes('..')) return braces.split(',').map((choice) => choice.trim());
  throw new UsageError(`{${braces}} is neither a range of numbers, such as {1..3}, nor a list, such as {ams,fra}`);
}

function range(from: string, to: string): string[] {
  const length = Number(to) - Number(from) + 1;
  if (length < 1) throw new UsageError(`{${from}..${to}} runs backwards; write {${to}..${from}}`);
  checkRoom(length, MAX_HOSTS);
  const width = [from, to].some((end) => /^0\d/.test(end)) ? Math.max(from.length, to.length) : 0;
  return Array.from({ length }, (_, step) => String(Number(from) + step).padStart(width, '0'));
}

function checkRoom(hosts: number, room: number): void {
  if (hosts > room) throw new LimitError(`a zones file names at most ${MAX_HOSTS} hosts`);
}
