import { SqlError } from '../base/errors.js';

/** A stretch of the SQL text. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

const CONTEXT_CHARACTERS = 60;

export function sqlError(text: string, at: number, problem: string, advice?: string): SqlError {
  return new SqlError(pointAt(text, at, problem, advice));
}

/** The problem, the line that holds it, a caret, and what to type instead. */
export function pointAt(text: string, at: number, problem: string, advice?: string): string {
  const linesBefore = text.slice(0, at).split('\n');
  const before = linesBefore.at(-1) as string;
  const after = (text.slice(at).split('\n', 1)[0] as string).trimEnd();
  const head = before.length > CONTEXT_CHARACTERS ? `...${before.slice(-CONTEXT_CHARACTERS)}` : before;
  const place = text.trimEnd().includes('\n') ? ` (line ${linesBefore.length})` : '';
  const caret = `${' '.repeat([...head].length)}^`;
  const lines = [problem + place, `  ${head}${shorten(after)}`, `  ${caret}`, ...(advice ? [advice] : [])];
  return lines.map(printable).join('\n');
}

/** The text of a span, fit to be quoted in a message. */
export function excerpt(text: string, span: Span): string {
  return printable(shorten(text.slice(span.start, span.end)));
}

export function shorten(text: string): string {
  return text.length > CONTEXT_CHARACTERS ? `${text.slice(0, CONTEXT_CHARACTERS)}...` : text;
}

export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Surrogate}\ufeff]/gu, ' ');
}

export function quoteText(text: string): string {
  return `'${shorten(text).replaceAll("'", "''")}'`;
}

/** The candidate that `word` is most likely a misspelling of. */
export function closest(word: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined;
  let bestDistance = word.length <= 2 ? 1 : word.length <= 5 ? 2 : 3;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - word.length) >= bestDistance) continue;
    const distance = editDistance(word, candidate);
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

/** Insertions, deletions, substitutions and swaps of neighbours. */
function editDistance(a: string, b: string): number {
  const width = b.length + 1;
  const table = new Uint16Array((a.length + 1) * width);
  const cell = (i: number, j: number): number => (i === 0 || j === 0 ? i + j : (table[i * width + j] as number));
  for (let i = 1; i <= a.length; i++) {
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] && a[i - 1] !== b[j - 1];
      const diagonal = swapped ? cell(i - 2, j - 2) + 1 : cell(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      table[i * width + j] = Math.min(diagonal, cell(i - 1, j) + 1, cell(i, j - 1) + 1);
    }
  }
  return cell(a.length, b.length);
}
